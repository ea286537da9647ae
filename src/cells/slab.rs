//! A thread's own cells, and their hand-over to the next thread.

use std::cell::{Cell, RefCell};
use std::sync::atomic::Ordering;

use super::column::{Column, PAGE_CELLS, Page};
use crate::sync::{AtomicU64, Busy, Lock, Relaxed, per_process};

/// This many slabs wait for a new thread. The pages of any others are settled.
const SPARE_SLABS: usize = if cfg!(oneup_loom) { 1 } else { 4 };

type Directory = [Option<&'static Page>];

#[derive(Default)]
struct Slab {
    /// The owner's private index of its pages. Readers find the same pages through the columns.
    directory: Vec<Option<&'static Page>>,
    pages: Vec<(&'static Column, &'static Page)>,
}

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

/// Adds to this thread's cell of the slot with this `number`. False, with nothing done, if the thread
/// lacks the page.
#[inline(always)]
pub(crate) fn try_add(number: usize, amount: u64, order: Ordering) -> bool {
    // There is one writer.
    let add = |cell: &AtomicU64| cell.store(cell.load(Relaxed).wrapping_add(amount), order);
    with_cell(number, add).is_some()
}

/// Runs `work` on this thread's cell of the slot with this `number`, if the thread has the page.
#[inline(always)]
pub(super) fn with_cell<R>(number: usize, work: impl FnOnce(&AtomicU64) -> R) -> Option<R> {
    let directory = DIRECTORY.try_with(Cell::get).unwrap_or(NO_PAGES);
    // SAFETY: `DIRECTORY` is reset before the vector behind it changes or leaves this thread,
    // and nothing that could do either runs during this borrow.
    let page = (*unsafe { &*directory }.get(number / PAGE_CELLS)?)?;
    Some(work(&page.0[number % PAGE_CELLS]))
}

/// Gets this thread the `column`'s page, which has this `number`. It does nothing if that would
/// wait, or once the thread has given its slab back.
pub(super) fn claim_page(column: &'static Column, number: usize, _busy: &Busy) {
    let claim = |owner: &Owner| {
        let mut owned = owner.0.try_borrow_mut().ok()?;
        DIRECTORY.try_with(|known| known.set(NO_PAGES)).ok()?;
        let spare = || SPARE.try_lock()?.pop();
        let Slab { directory, pages } = owned.get_or_insert_with(|| spare().unwrap_or_default());
        if number >= directory.len() {
            directory.resize(number + 1, None);
        }
        if directory[number].is_none() {
            directory[number] = column.try_add_page();
            pages.extend(directory[number].map(|page| (column, page)));
        }
        DIRECTORY.try_with(|known| known.set(&directory[..])).ok()
    };
    let _ = OWNER.try_with(claim);
}

/// Sends this thread's next addition by way of [`claim_page`].
pub(super) fn forget_pages() {
    let _ = DIRECTORY.try_with(|directory| directory.set(NO_PAGES));
}

impl Drop for Owner {
    fn drop(&mut self) {
        let _busy = Busy::enter();
        forget_pages();
        let Some(slab) = self.0.take() else { return };
        let mut spare = SPARE.lock();
        if spare.len() < SPARE_SLABS {
            return spare.push(slab);
        }
        drop(spare);
        for (column, page) in slab.pages {
            column.abandon(page);
        }
    }
}
