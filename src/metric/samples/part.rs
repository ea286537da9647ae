//! The tallies of one histogram, which threads add to without waiting for each other.
//!
//! A histogram usually has one part. A thread that finds it locked goes on to the next, and adds a
//! part if all are. So there are as many as threads have ever been in the histogram at one instant.

#![allow(unsafe_code)]

use std::ops::{Deref, DerefMut};
use std::ptr;

use super::buckets::position;
use super::cuts::Cuts;
use super::tally::Tally;
use crate::sync::{
    Acquire, AtomicPtr, AtomicUsize, Chain, Relaxed, Release, UnsafeCell, wait_until,
};

const LOCKED: usize = 1;

/// Two cache lines, of which a sample writes the first.
#[derive(Default)]
#[repr(C, align(64))]
pub(super) struct Parts {
    parts: Chain<Part>,
    /// Null for none.
    cuts: AtomicPtr<Cuts>,
}

#[derive(Default)]
#[repr(C)]
struct Part {
    /// `LOCKED`, and in the other bits the tally's [origin](Tally::origin) when it was last released.
    state: AtomicUsize,
    tally: UnsafeCell<Tally>,
    /// Stands for whoever last added a whole batch. `Relaxed`: it is only a preference.
    regular: AtomicUsize,
}

// SAFETY: the tally is reached only through a `Held`, of which `state` allows one at a time.
unsafe impl Sync for Part {}

/// A locked tally. It holds no `&mut`, which would outlast the lock in a call that drops it.
pub(super) struct Held<'a>(&'a Part);

impl Part {
    #[inline(always)]
    fn try_lock(&self) -> Option<Held<'_>> {
        (self.state.fetch_or(LOCKED, Acquire) & LOCKED == 0).then(|| Held(self))
    }
}

impl Parts {
    /// A tally for the calling thread, which is busy. It never waits.
    #[inline(always)]
    pub(super) fn lock_any(&self) -> Held<'_> {
        self.begin(self.parts.find_or_grow(Part::try_lock))
    }

    /// The first tally, unless it is locked.
    #[inline(always)]
    pub(super) fn try_lock_first(&self) -> Option<Held<'_>> {
        Some(self.begin(self.parts.first.try_lock()?))
    }

    /// As [`lock_any`](Self::lock_any), but the one that this `thread` had last, if it can. Threads
    /// that all feed one histogram thus come to have a part each, which stays in their own cache.
    pub(super) fn lock_for_batch(&self, thread: usize) -> Held<'_> {
        let own = (self.parts.iter()).find(|part| part.regular.load(Relaxed) == thread);
        self.begin(own.and_then(Part::try_lock).unwrap_or_else(|| {
            let lock = |part: &Part| part.regular.store(thread, Relaxed);
            (self.parts).find_or_grow(|part| part.try_lock().inspect(|_| lock(part)))
        }))
    }

    #[inline(always)]
    fn begin<'a>(&self, mut tally: Held<'a>) -> Held<'a> {
        if tally.is_empty() {
            tally.begin(self.cuts());
        }
        tally
    }

    /// Gives a reader each tally in turn, waiting for a thread that is adding to it.
    pub(super) fn each(&self, mut each: impl FnMut(&mut Tally)) {
        let mut read = |mut tally: Held<'_>| {
            tally.book_zeros();
            each(&mut tally);
        };
        for part in self.parts.iter() {
            wait_until(|| part.try_lock().map(&mut read).is_some());
        }
    }

    /// Where the bucket of `x` is likely to be.
    #[inline(always)]
    pub(super) fn bucket_address(&self, x: f64) -> usize {
        (self.parts.first.state.load(Relaxed)).wrapping_add(position(x))
    }

    pub(super) fn cuts(&self) -> &'static Cuts {
        // SAFETY: it is null or was a `&'static Cuts`.
        unsafe { self.cuts.load(Acquire).as_ref() }.unwrap_or(Cuts::none())
    }

    /// A tally takes them up when it is next empty.
    pub(super) fn set_cuts(&self, cuts: &'static Cuts) {
        self.cuts.store(ptr::from_ref(cuts).cast_mut(), Release);
    }

    pub(super) fn clear(&self) {
        let _busy = crate::sync::Busy::enter();
        self.cuts.store(ptr::null_mut(), Relaxed);
        self.each(|tally| *tally = Tally::default());
    }
}

impl Deref for Held<'_> {
    type Target = Tally;

    #[inline(always)]
    fn deref(&self) -> &Tally {
        // SAFETY: this thread has the lock for as long as `self` is borrowed.
        self.0.tally.with_mut(|tally| unsafe { &*tally })
    }
}

impl DerefMut for Held<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Tally {
        // SAFETY: as for `deref`, and no other borrow of `self` exists.
        self.0.tally.with_mut(|tally| unsafe { &mut *tally })
    }
}

impl Drop for Held<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let free = self.origin() & !LOCKED;
        if cfg!(oneup_loom) {
            // Loom lets a failed `fetch_or` overwrite a plain store, which no processor does.
            self.0.state.swap(free, Release);
        } else {
            self.0.state.store(free, Release);
        }
    }
}
