//! Tells expiry which series a user holds one of the facade's handles to.
//!
//! Every link is listed here, and counts as held if it has an owner besides the list and a cache.

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock};

use super::link::{Aim, Link};
use crate::cells::Inbox;
use crate::sync::Lock;

/// Fewer new links than this do not call for a sweep.
const LEAST_SWEEP: usize = 64;

/// Links come in here, so that making one never waits for expiry.
static NEW: LazyLock<Inbox<Arc<Link>>> = LazyLock::new(Inbox::default);
static LISTED: LazyLock<Lock<Vec<Arc<Link>>>> = LazyLock::new(Lock::default);
/// The length of that list. As many new links pay for a sweep.
static COUNT: AtomicUsize = AtomicUsize::new(0);

/// The caller is busy, and goes on to [`tidy`].
pub(super) fn new_link(aim: Aim) -> Arc<Link> {
    let link = Arc::new(Link::new(aim));
    NEW.push(Arc::clone(&link), 1);
    link
}

/// Drops the links that are out of use, if that is due. It may free series, so the caller is not pinned.
pub(super) fn tidy() {
    if NEW.weight() > LEAST_SWEEP.max(COUNT.load(Relaxed)) {
        drop(LISTED.try_lock().map(|mut listed| sweep(&mut listed)));
    }
}

/// The ids of the series that are held, in any registry.
pub(super) fn held() -> HashSet<u64> {
    let _unused;
    let mut listed = LISTED.lock();
    _unused = sweep(&mut listed);
    let is_held = |link: &&Arc<Link>| Arc::strong_count(link) > 1 + usize::from(link.is_cached());
    let held = listed.iter().filter(is_held);
    held.map(|link| link.series_id()).collect()
}

/// Returns the links that nobody else has, to be dropped with the lock released.
fn sweep(listed: &mut Vec<Arc<Link>>) -> Vec<Arc<Link>> {
    listed.append(&mut NEW.take());
    let unused = Vec::from_iter(listed.extract_if(.., |link| Arc::strong_count(link) == 1));
    listed.shrink_to(2 * listed.len() + 2 * LEAST_SWEEP);
    COUNT.store(listed.len(), Relaxed);
    unused
}
