//! A thread's own cells, and their hand-over to the next thread.

use std::cell::{Cell, RefCell};

use super::slot::{PAGE_CELLS, Page, Slot};
use super::zeroed;
use crate::sync::{AtomicU64, Busy, Lock, per_process};

type Directory = [Option<&'static Page>];

/// The owner's private index of its pages. Readers find the same pages through the columns.
#[derive(Default)]
struct Slab(Vec<Option<&'static Page>>);

/// Gives the slab back when the thread ends.
struct Owner(RefCell<Option<Slab>>);

const NO_PAGES: *const Directory = &[];

crate::__per_thread! {
    /// The owned slab's directory, or `NO_PAGES` while there is none or it is being changed.
    /// Having no destructor, it is read without a check of its state.
    static DIRECTORY: Cell<*const Directory> = Cell::new(NO_PAGES);
}
crate::__per_thread! {
    static OWNER: Owner = Owner(RefCell::new(None));
}
per_process! {
    static SPARE: Lock<Vec<Slab>>;
}

/// This thread's cell for `slot`, if the slot is open and the thread has its page.
#[inline(always)]
pub(super) fn cell(slot: &Slot) -> Option<&'static AtomicU64> {
    let route = slot.route();
    let directory = DIRECTORY.try_with(Cell::get).ok()?;
    // SAFETY: `DIRECTORY` is reset before the vector behind it changes or leaves this thread,
    // and nothing that could do either runs during this borrow.
    let page = (*unsafe { &*directory }.get(route)?)?;
    Some(&page[slot.offset()])
}

/// This thread's cell for `slot`, taking a slab and making a page as needed. `None` once the
/// thread has given its slab back.
pub(super) fn claim_cell(slot: &Slot, _busy: &Busy) -> Option<&'static AtomicU64> {
    let claim = |owner: &Owner| {
        let mut owned = owner.0.try_borrow_mut().ok()?;
        DIRECTORY
            .try_with(|directory| directory.set(NO_PAGES))
            .ok()?;
        let slab = owned.get_or_insert_with(Slab::take);
        let cell = slab.cell(slot);
        DIRECTORY
            .try_with(|directory| directory.set(slab.0.as_slice()))
            .ok()?;
        Some(cell)
    };
    OWNER.try_with(claim).ok()?
}

/// Lends a spare slab's cell for one update, to a thread that has given its own slab back.
pub(super) fn with_spare_cell<R>(slot: &Slot, update: impl FnOnce(&AtomicU64) -> R) -> R {
    let mut slab = Slab::take();
    let result = update(slab.cell(slot));
    SPARE.lock().push(slab);
    result
}

impl Slab {
    fn take() -> Self {
        SPARE.lock().pop().unwrap_or_default()
    }

    fn cell(&mut self, slot: &Slot) -> &'static AtomicU64 {
        let page = slot.number() / PAGE_CELLS;
        if page >= self.0.len() {
            self.0.resize(page + 1, None);
        }
        &self.0[page].get_or_insert_with(|| slot.column.pages.push(zeroed()))[slot.offset()]
    }
}

impl Drop for Owner {
    fn drop(&mut self) {
        let _ = DIRECTORY.try_with(|directory| directory.set(NO_PAGES));
        if let Some(slab) = self.0.take() {
            SPARE.lock().push(slab);
        }
    }
}
