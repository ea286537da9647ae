//! Slot numbers, and the columns of cells behind them.

use super::list::List;
use super::zeroed;
use crate::sync::{Acquire, AtomicU32, AtomicU64, Lock, Relaxed, Release, per_process};

/// 2 KiB a page: cheap for a thread that touches one counter, and the offset is one byte.
pub(super) const PAGE_CELLS: usize = if cfg!(oneup_loom) { 2 } else { 256 };

/// The page number of a closed slot. It lies past the end of every slab, so the bounds check that an
/// update makes anyway also notices a removal.
const CLOSED: u32 = u32::MAX;

pub(super) type Page = [AtomicU64; PAGE_CELLS];

/// All the cells of one page's worth of slots.
pub(super) struct Column {
    /// A page for each slab that has touched these slots.
    pub pages: List<Page>,
    /// Added to with locked instructions, by a thread that cannot use a slab.
    pub shared: Page,
    /// What a reset subtracts, since it may not write other threads' cells.
    pub baseline: Page,
}

#[derive(Default)]
struct Numbers {
    columns: Vec<&'static Column>,
    free: Vec<u32>,
    next: u32,
}

per_process! {
    static NUMBERS: Lock<Numbers>;
}

/// Ownership of one cell in every slab. The cells start at zero.
pub(super) struct Slot {
    /// The number of its page, or `CLOSED`.
    route: AtomicU32,
    number: u32,
    pub column: &'static Column,
}

impl Slot {
    pub(super) fn new() -> Self {
        let mut numbers = NUMBERS.lock();
        // Memory runs out long before the numbers near `CLOSED` do.
        let number = numbers.free.pop().unwrap_or_else(|| {
            numbers.next += 1;
            numbers.next - 1
        });
        let page = number as usize / PAGE_CELLS;
        if page == numbers.columns.len() {
            let column = Column {
                pages: List::new(),
                shared: zeroed(),
                baseline: zeroed(),
            };
            numbers.columns.push(Box::leak(Box::new(column)));
        }
        Self {
            route: AtomicU32::new(page as u32),
            number,
            column: numbers.columns[page],
        }
    }

    #[inline(always)]
    pub(super) fn number(&self) -> usize {
        self.number as usize
    }

    #[inline(always)]
    pub(super) fn offset(&self) -> usize {
        self.number() % PAGE_CELLS
    }

    #[inline(always)]
    pub(super) fn route(&self) -> usize {
        // Relaxed: an update that misses a concurrent close still writes its own series' cell.
        self.route.load(Relaxed) as usize
    }

    /// Sends every later update to the cold path.
    pub(super) fn close(&self) {
        self.route.store(CLOSED, Release); // who sees this also sees the tree without the series
    }

    pub(super) fn is_closed(&self) -> bool {
        self.route.load(Acquire) == CLOSED // pairs with `close`
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        let Column {
            pages,
            shared,
            baseline,
        } = self.column;
        for page in pages.iter().chain([shared, baseline]) {
            // Relaxed: `&mut self` follows the last write, and the lock precedes the next.
            page[self.offset()].store(0, Relaxed);
        }
        NUMBERS.lock().free.push(self.number);
    }
}
