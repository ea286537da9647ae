//! The pages that threads hold for the same slots, and their sum.
//!
//! When a thread has gone, its page is *settled*: its counts move to a page of the column's own, so
//! that reads do not slow with the threads that have been. That must look like one step to a reader.
//! So there are two [`Roster`]s: settling writes the one that is not in use and then changes over,
//! and a reader that a change overtook starts again. A settler that is stopped holds up no reader.

use std::ptr;

use super::Pool;
use crate::sync::{
    Acquire, AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, Chain, Lock, OnceBox, Relaxed, Release,
    fence, per_process,
};

/// 2 KiB a page: cheap for a thread that touches one counter, and the offset is one byte.
pub(super) const PAGE_CELLS: usize = if cfg!(oneup_loom) { 2 } else { 256 };

const LINKS: usize = if cfg!(oneup_loom) { 2 } else { 32 };

/// Aligned as `CachePadded` is, so that two threads' cells never share a cache line.
#[repr(align(128))]
pub(super) struct Page(pub [AtomicU64; PAGE_CELLS]);

#[derive(Default)]
pub(super) struct Column {
    /// How often the rosters have changed over. Its lowest bit says which is in use.
    version: AtomicUsize,
    rosters: [Roster; 2],
    /// The pages whose threads have gone. Whoever changes a roster holds this lock.
    abandoned: Lock<Vec<&'static Page>>,
    /// Added to with locked instructions, by a thread that cannot use a page.
    pub shared: Page,
    /// What a reset subtracts, since it may not write other threads' cells.
    pub baseline: Page,
    pub marks: Marks,
}

/// A flag for each slot.
pub(super) struct Marks(pub [AtomicBool; PAGE_CELLS]);

#[derive(Default)]
struct Roster {
    len: AtomicUsize,
    settled: OnceBox<Page>,
    pages: Chain<[AtomicPtr<Page>; LINKS]>,
}

per_process! {
    /// Pages of zeros.
    static PAGES: Pool<Page>;
}

impl Default for Page {
    fn default() -> Self {
        Self(std::array::from_fn(|_| AtomicU64::new(0)))
    }
}

impl Default for Marks {
    fn default() -> Self {
        Self(std::array::from_fn(|_| AtomicBool::new(false)))
    }
}

impl Column {
    /// The sum of the threads' cells at `offset`, past and present. Lock-free.
    #[inline]
    pub(super) fn sum(&self, offset: usize) -> u64 {
        loop {
            let version = self.version.load(Acquire); // with the roster that it names
            let mut sum = 0u64;
            // Relaxed: one reader never sees a cell go back.
            self.rosters[version % 2]
                .each_page(|page| sum = sum.wrapping_add(page.0[offset].load(Relaxed)));
            fence(Acquire); // a read of anything written after a change fails the check below
            if self.version.load(Relaxed) == version {
                return sum;
            }
        }
    }

    /// A page for the calling thread, unless that would wait.
    pub(super) fn try_add_page(&self) -> Option<&'static Page> {
        let _changing = self.abandoned.try_lock()?;
        let page = PAGES.try_take()?;
        fence(Release); // a reader of the page's last column sees that it has left
        self.current().push(page);
        Some(page)
    }

    /// Takes back a page that nobody writes any more.
    pub(super) fn abandon(&self, page: &'static Page) {
        let mut abandoned = self.abandoned.lock();
        abandoned.push(page);
        // Settling copies the roster, so it waits until that halves it.
        if 2 * abandoned.len() >= self.current().len.load(Relaxed) {
            self.settle(std::mem::take(&mut abandoned));
        }
    }

    /// The caller holds the lock.
    fn settle(&self, mut gone: Vec<&'static Page>) {
        let version = self.version.load(Relaxed);
        let (old, new) = (self.current(), &self.rosters[(version + 1) % 2]);
        fence(Release); // a reader that is still in `new` sees that it is out of use
        for offset in 0..PAGE_CELLS {
            let pages = gone.iter().copied().chain(old.settled.get());
            let counts = pages.map(|page| page.0[offset].load(Relaxed));
            let sum = counts.fold(0, u64::wrapping_add);
            if sum != 0 || new.settled.get().is_some() {
                new.settled.get_or_init(Box::default).0[offset].store(sum, Relaxed);
            }
        }
        let address = |page: &&Page| ptr::from_ref(*page);
        gone.sort_unstable_by_key(address);
        new.len.store(0, Relaxed);
        old.each_threads_page(|page| {
            if gone.binary_search_by_key(&address(&page), address).is_err() {
                new.push(page);
            }
        });
        self.version.store(version.wrapping_add(1), Release);
        fence(Release); // a reader that sees the zeros sees the change
        for page in gone {
            page.0.iter().for_each(|cell| cell.store(0, Relaxed));
            PAGES.give_back(page);
        }
    }

    /// Zeroes the cells at `offset`, which nobody writes, unless that would wait.
    pub(super) fn try_clear(&self, offset: usize) -> Option<()> {
        let _changing = self.abandoned.try_lock()?;
        // Relaxed: a lock lies between this and the slot's next owner.
        let clear = |page: &Page| page.0[offset].store(0, Relaxed);
        self.current().each_page(clear);
        clear(&self.shared);
        clear(&self.baseline);
        self.marks.0[offset].store(false, Relaxed);
        Some(())
    }

    /// The caller holds the lock.
    fn current(&self) -> &Roster {
        &self.rosters[self.version.load(Relaxed) % 2]
    }

    #[cfg(test)]
    pub(super) fn pages(&self) -> usize {
        self.current().len.load(Relaxed)
    }
}

impl Roster {
    fn push(&self, page: &'static Page) {
        let (len, mut passed) = (self.len.load(Relaxed), 0);
        let link = self.pages.find_or_grow(|links| {
            passed += LINKS;
            links.get(len + LINKS - passed)
        });
        link.store(ptr::from_ref(page).cast_mut(), Release); // with the page's zeros
        self.len.store(len + 1, Release);
    }

    #[inline(always)]
    fn each_page(&self, mut each: impl FnMut(&Page)) {
        self.settled.get().map(&mut each);
        self.each_threads_page(each);
    }

    #[inline(always)]
    fn each_threads_page(&self, mut each: impl FnMut(&'static Page)) {
        let mut left = self.len.load(Acquire);
        for links in self.pages.iter() {
            for link in &links[..left.min(LINKS)] {
                // SAFETY: a link is null or was a `&'static Page`.
                unsafe { link.load(Acquire).as_ref() }.map(&mut each);
            }
            left = left.saturating_sub(LINKS);
            if left == 0 {
                break;
            }
        }
    }
}
