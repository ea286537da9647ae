//! The list of all links. It keeps alive the series that they have borrowed, and tells expiry which
//! series a user holds one of the facade's handles to.
//!
//! Counting a reference to a series would write memory that all threads share, on every call. So a
//! link only *borrows* from a [`Lender`], and says which series that is. A lender that drops leaves
//! its series here, to be let go by the first sweep that finds no link naming it.
//!
//! A lender lives in an index, and lends only to a pinned thread, for a link that is listed before
//! the pin ends. It drops only after those pins have ended. So a sweep that has taken its series sees
//! each such link, and sees it naming that series or a later one.

#![allow(unsafe_code)]

use std::collections::HashSet;
use std::mem::ManuallyDrop;
use std::ops::Deref;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicUsize, fence};
use std::sync::{Arc, LazyLock};

use super::link::{Aim, Link};
use crate::cells::Inbox;
use crate::metric::Target;
use crate::sync::{Busy, Lock};

/// Fewer new links and returned series than this do not call for a sweep.
const LEAST_SWEEP: usize = 64;

/// Links come in here, so that making one never waits for expiry.
static NEW: LazyLock<Inbox<Arc<Link>>> = LazyLock::new(Inbox::default);
/// The series of the lenders that have dropped.
static RETURNED: LazyLock<Inbox<Target>> = LazyLock::new(Inbox::default);
static LISTED: LazyLock<Lock<Listed>> = LazyLock::new(Lock::default);
/// How many links are listed. As many new links and returned series pay for a sweep.
static COUNT: AtomicUsize = AtomicUsize::new(0);

#[derive(Default)]
struct Listed {
    links: Vec<Arc<Link>>,
    series: Vec<Target>,
}

/// Owns a series that links may borrow.
pub(super) struct Lender(ManuallyDrop<Target>);

impl Lender {
    pub(super) fn new(target: Target) -> Self {
        Self(ManuallyDrop::new(target))
    }

    /// # Safety
    ///
    /// The thread is pinned. The copy is used only by a link that names its series meanwhile, and
    /// that has come from [`new_link`] and names it before the pin ends.
    #[inline(always)]
    pub(super) unsafe fn lend(&self) -> ManuallyDrop<Target> {
        // SAFETY: the copy is never dropped, and a sweep keeps the original for as long as it is used.
        unsafe { std::ptr::read(&self.0) }
    }
}

impl Deref for Lender {
    type Target = Target;

    #[inline(always)]
    fn deref(&self) -> &Target {
        &self.0
    }
}

impl Drop for Lender {
    fn drop(&mut self) {
        let _busy = Busy::enter();
        // SAFETY: the field is not used again.
        RETURNED.push(unsafe { ManuallyDrop::take(&mut self.0) }, 1);
    }
}

/// The caller is busy, and goes on to [`tidy`].
pub(super) fn new_link(aim: Aim) -> Arc<Link> {
    let link = Arc::new(Link::new(aim));
    NEW.push(Arc::clone(&link), 1);
    link
}

/// Drops what is out of use, if that is due. It may free series, so the caller is not pinned.
pub(super) fn tidy() {
    if NEW.weight() + RETURNED.weight() > LEAST_SWEEP.max(COUNT.load(Relaxed)) {
        drop(LISTED.try_lock().map(|mut listed| listed.sweep()));
    }
}

/// The addresses of the series that are held, in any registry: those whose link has an owner besides
/// the list and a cache.
pub(super) fn held() -> HashSet<usize> {
    let _unused;
    let mut listed = LISTED.lock();
    _unused = listed.sweep();
    let is_held = |link: &&Arc<Link>| Arc::strong_count(link) > 1 + usize::from(link.is_cached());
    let held = listed.links.iter().filter(is_held);
    held.map(|link| link.current_address()).collect()
}

impl Listed {
    /// Returns what nobody else has, to be dropped with the lock released.
    fn sweep(&mut self) -> Self {
        // The series first: the links that borrowed them were listed before they came.
        self.series.append(&mut RETURNED.take());
        self.links.append(&mut NEW.take());
        let links = Vec::from_iter(
            self.links
                .extract_if(.., |link| Arc::strong_count(link) == 1),
        );
        fence(Acquire); // all use of those links comes before any sweep frees their series
        let borrowers = self.links.iter().filter(|_| !self.series.is_empty());
        let borrowed = foldhash::HashSet::from_iter(borrowers.map(|link| link.first_address()));
        let is_free = |series: &mut Target| !borrowed.contains(&series.address());
        let series = Vec::from_iter(self.series.extract_if(.., is_free));
        self.links.shrink_to(2 * self.links.len() + 2 * LEAST_SWEEP);
        self.series.shrink_to(2 * self.series.len());
        COUNT.store(self.links.len(), Relaxed);
        Self { links, series }
    }
}
