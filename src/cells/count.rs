//! A number that every thread adds to in a cell of its own.

use super::slot::{Column, PAGE_CELLS, Slot};
use super::{bump, slab};
use crate::sync::{AcqRel, Acquire, Busy, Relaxed};

pub(crate) struct Count(Slot);

/// Reads a [`Count`] without touching it, so that a scrape walks only dense memory. Once the count
/// has dropped, it reads whatever takes the slot next.
#[derive(Clone, Copy)]
pub(crate) struct CountReader {
    column: &'static Column,
    offset: usize,
}

impl Count {
    pub(crate) fn new() -> Self {
        Self(Slot::new())
    }

    /// The usual case: false, with nothing done, if [`add`](Self::add) is needed.
    #[inline(always)]
    pub(crate) fn try_add(&self, amount: u64) -> bool {
        slab::cell(&self.0).map(|cell| bump(cell, amount)).is_some()
    }

    /// False, with nothing done, if the count is closed.
    pub(crate) fn add(&self, amount: u64) -> bool {
        if self.try_add(amount) {
            return true;
        }
        if self.0.is_closed() {
            return false;
        }
        match Busy::try_enter().and_then(|busy| slab::claim_cell(&self.0, &busy)) {
            Some(cell) => bump(cell, amount),
            // Relaxed: a number publishes nothing else.
            None => _ = self.0.column.shared[self.0.offset()].fetch_add(amount, Relaxed),
        }
        true
    }

    /// Makes the value at least `value`. False, with nothing done, if the count is closed.
    pub(crate) fn raise_to(&self, value: u64) -> bool {
        if self.0.is_closed() {
            return false;
        }
        // The exchange fails if another thread raised the count after `shared` was read.
        let _ = self.0.column.shared[self.0.offset()].fetch_update(AcqRel, Acquire, |shared| {
            let missing = value.saturating_sub(self.reader().value());
            (missing > 0).then(|| shared.wrapping_add(missing))
        });
        true
    }

    pub(crate) fn reset(&self) {
        let baseline = &self.0.column.baseline[self.0.offset()];
        let mut old = baseline.load(Acquire);
        // Release: who sees this baseline sees cells at least as high. Acquire: so does a retry.
        while let Err(newer) =
            baseline.compare_exchange(old, self.reader().lifetime(), AcqRel, Acquire)
        {
            old = newer;
        }
    }

    pub(crate) fn close(&self) {
        self.0.close();
    }

    /// Small, dense, and different for all counts that exist at one time.
    pub(crate) fn number(&self) -> usize {
        self.0.number()
    }

    pub(crate) fn reader(&self) -> CountReader {
        CountReader {
            column: self.0.column,
            offset: self.0.offset(),
        }
    }
}

impl CountReader {
    /// What was added since the last reset.
    #[inline]
    pub(crate) fn value(self) -> u64 {
        self.value_and_lifetime().0
    }

    #[inline]
    pub(crate) fn value_and_lifetime(self) -> (u64, u64) {
        // Acquire, and first: the cells then hold at least what this baseline counted.
        let baseline = self.column.baseline[self.offset % PAGE_CELLS].load(Acquire);
        let lifetime = self.lifetime();
        (lifetime.wrapping_sub(baseline), lifetime)
    }

    /// What was ever added.
    #[inline]
    pub(crate) fn lifetime(self) -> u64 {
        let offset = self.offset % PAGE_CELLS;
        // Relaxed: each cell only grows, and one reader never sees a cell go back.
        let shared = self.column.shared[offset].load(Relaxed);
        self.column.pages.iter().fold(shared, |sum, page| {
            sum.wrapping_add(page[offset].load(Relaxed))
        })
    }
}
