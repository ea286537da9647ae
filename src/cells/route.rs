//! The one word that an update reads to learn where to write.

use super::Pool;
use crate::sync::{AcqRel, Acquire, AtomicU64, Relaxed, per_process};
use std::sync::atomic::Ordering::SeqCst;

/// For a count, the number of its slot. Any bit above that number sends an update past the end of
/// every slab, so the bounds check that it makes anyway also notices a removal or a freeze.
///
/// Routes lie eight to a cache line, so that an update need not fetch its series.
#[derive(Default)]
pub(crate) struct Route(AtomicU64);

/// Gives its route back when it drops.
pub(crate) struct OwnedRoute(&'static Route);

per_process! {
    static ROUTES: Pool<Route>;
}

impl Route {
    /// The series has been removed.
    pub(crate) const CLOSED: u64 = 1 << 63;
    /// Counts the readers that have [frozen](Self::frozen) the cells.
    pub(super) const FREEZES: u64 = ((1 << 24) - 1) * Self::FREEZE;
    const FREEZE: u64 = 1 << 32;

    #[inline(always)]
    pub(crate) fn get(&self) -> u64 {
        // Relaxed: an update that misses a concurrent close still writes to its own series.
        self.0.load(Relaxed)
    }

    /// As [`get`](Self::get), with all that came before the flags that it shows.
    pub(crate) fn observe(&self) -> u64 {
        self.0.load(Acquire)
    }

    pub(crate) fn raise(&self, flags: u64) {
        self.0.fetch_or(flags, AcqRel);
    }

    pub(crate) fn lower(&self, flags: u64) {
        self.0.fetch_and(!flags, AcqRel);
    }

    /// Runs `read` while new updates keep away from the threads' cells.
    pub(super) fn frozen<R>(&self, read: impl FnOnce() -> R) -> R {
        self.0.fetch_add(Self::FREEZE, SeqCst);
        let result = read();
        self.0.fetch_sub(Self::FREEZE, SeqCst);
        result
    }
}

impl OwnedRoute {
    pub(crate) fn new(word: u64) -> Self {
        let route = ROUTES.take();
        route.0.store(word, Relaxed); // whatever shares the route publishes it
        Self(route)
    }

    /// It leads to the right place only while `self` lives.
    #[inline(always)]
    pub(crate) fn get(&self) -> &'static Route {
        self.0
    }
}

impl Drop for OwnedRoute {
    fn drop(&mut self) {
        ROUTES.give_back(self.0);
    }
}
