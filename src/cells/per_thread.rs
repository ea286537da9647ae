//! A value for each slab, for state that does not fit in one cell.

use std::ptr;

use super::list::List;
use super::slab;
use super::slot::Slot;
use crate::sync::{AtomicU64, Busy, Relaxed};

/// Each value has one writing thread at a time, and any number of readers. A slab's cell holds
/// the address of its value, or zero.
pub(crate) struct PerThread<T> {
    // Declared first, so that the addresses are wiped before the values are freed.
    slot: Slot,
    values: List<T>,
}

impl<T: Default + Send + Sync> PerThread<T> {
    pub(crate) fn new() -> Self {
        Self {
            slot: Slot::new(),
            values: List::new(),
        }
    }

    /// This thread's value, if it has one and this is not closed.
    #[inline(always)]
    pub(crate) fn own(&self) -> Option<&T> {
        self.value_in(slab::cell(&self.slot)?)
    }

    /// Runs `update` on a value that no other thread is writing, making one if need be.
    pub(crate) fn with_own(&self, busy: &Busy, update: impl FnOnce(&T)) {
        let update = |cell: &AtomicU64| {
            update(self.value_in(cell).unwrap_or_else(|| {
                let value = self.values.push(T::default());
                // Relaxed: only this slab's owners read the address.
                cell.store(ptr::from_ref(value).expose_provenance() as u64, Relaxed);
                value
            }));
        };
        match slab::claim_cell(&self.slot, busy) {
            Some(cell) => update(cell),
            None => slab::with_spare_cell(&self.slot, update),
        }
    }

    /// `cell` must be a cell of `self.slot`, in a slab that this thread owns.
    #[inline(always)]
    fn value_in(&self, cell: &AtomicU64) -> Option<&T> {
        let value = ptr::with_exposed_provenance::<T>(cell.load(Relaxed) as usize);
        // SAFETY: the cell was zero when the slot was taken, and since then only `with_own` has
        // written it, on this thread or an earlier owner of the slab. So it is zero or the
        // address of one of `self.values`, which live as long as `self`.
        unsafe { value.as_ref() }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = &T> {
        self.values.iter()
    }

    pub(crate) fn close(&self) {
        self.slot.close();
    }

    pub(crate) fn is_closed(&self) -> bool {
        self.slot.is_closed()
    }
}
