//! Each thread's own few links, and the way from a key to one of them.

use std::cell::{Cell, RefCell};
use std::sync::Arc;
use std::sync::atomic::{Ordering::Acquire, fence};
use std::thread::LocalKey;

use super::link::{Aim, Former, Link};
use super::{Recorder, holders};
use crate::cells::{Hash, Pinned};
use crate::key::Pairs;
use crate::local::FIRST_SPARE_SCOPE;
use crate::metric::{Cause, Kind, Target};

/// A thread has at most twice as many links. A key whose link has been aimed elsewhere gets one back
/// without a lock or an allocation, so a thread with more keys is not much slower.
const SETS: usize = 128;

/// A key is copied into its entry once it has come back this often. Until then the directory, which
/// is slower than the facade's own comparison, checks it.
const HITS_TO_KEEP: u8 = 4;

/// One version's key.
pub(super) trait FacadeKey: Clone + Eq + 'static {
    fn cache() -> &'static LocalKey<RefCell<Cache<Self>>>;
    /// The hash that the key already carries.
    fn digest(&self) -> u64;
    fn text(&self) -> (&str, impl Pairs<'_>);
}

/// The facade's kinds. Unlike `Kind`, it compares in one instruction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FacadeKind {
    Counter,
    Gauge,
    Histogram,
}

/// All that tells one look-up from another, but for the key's text.
#[derive(Clone, Copy, PartialEq)]
struct Purpose {
    digest: u64,
    registry: u64,
    kind: FacadeKind,
}

/// A link that this thread may aim anew, whenever no user holds it.
struct Entry<K> {
    purpose: Purpose,
    link: Arc<Link>,
    key: Option<Box<K>>,
    hits: Cell<u8>,
}

/// A key has two places. Empty until the thread's first key.
pub(super) struct Cache<K>(Vec<[Option<Entry<K>>; 2]>);

impl From<FacadeKind> for Kind {
    fn from(kind: FacadeKind) -> Self {
        match kind {
            FacadeKind::Counter => Self::Counter,
            FacadeKind::Gauge => Self::Gauge,
            FacadeKind::Histogram => Self::Histogram,
        }
    }
}

impl<K> Entry<K> {
    fn is_held(&self) -> bool {
        Arc::strong_count(&self.link) > 2 // the list of holders has one too
    }
}

impl<K> Drop for Entry<K> {
    fn drop(&mut self) {
        self.link.set_cached(false);
    }
}

impl<K: FacadeKey> Cache<K> {
    pub(super) const fn new() -> Self {
        Self(Vec::new())
    }

    #[inline]
    fn get(&self, purpose: Purpose, key: &K) -> Option<Arc<Link>> {
        let mut both = self.0.get(purpose.digest as usize % SETS)?.iter().flatten();
        let entry = both.find(|entry| entry.purpose == purpose)?;
        let current = **entry.key.as_ref()? == *key && !entry.link.target()?.is_closed();
        entry.hits.set(HITS_TO_KEEP);
        current.then(|| Arc::clone(&entry.link))
    }

    /// A link to `target`, and what that link led to before. The caller is busy.
    #[allow(unsafe_code)]
    fn aim(
        &mut self,
        purpose: Purpose,
        key: &K,
        target: &Target,
        recorder: &Recorder,
    ) -> (Arc<Link>, Option<Former>) {
        self.0.resize_with(SETS, Default::default);
        let both = &mut self.0[purpose.digest as usize % SETS];
        let aimed = |entry: &&mut Entry<K>| {
            entry.purpose == purpose && entry.link.target().is_some_and(|own| own.is(target))
        };
        if let Some(entry) = both.iter_mut().flatten().find(aimed) {
            entry.hits.update(|hits| HITS_TO_KEEP.min(hits + 1));
            if entry.hits.get() == HITS_TO_KEEP {
                entry.key = Some(Box::new(key.clone()));
            }
            return (Arc::clone(&entry.link), None);
        }
        // The less used of the two goes, unless a user holds it. The other ages.
        let worth =
            |place: &Option<Entry<K>>| place.as_ref().map(|one| (one.is_held(), one.hits.get()));
        let [first, second] = both;
        let (place, other) = match worth(first) <= worth(second) {
            true => (first, second),
            false => (second, first),
        };
        (other.iter_mut()).for_each(|entry| entry.hits.update(|hits| hits.saturating_sub(1)));
        let (kind, registry) = (purpose.kind, &recorder.registry);
        if let Some(entry) = place.as_mut().filter(|entry| !entry.is_held()) {
            fence(Acquire); // pairs with the drop of the last user's handle, on whichever thread
            // SAFETY: the link's two owners are this entry, which is borrowed, and the list of
            // holders. That list never clones a link, and never looks at its aim.
            let former = unsafe { entry.link.aim_at(target.clone(), kind, registry) };
            (entry.purpose, entry.key, entry.hits) = (purpose, None, Cell::new(0));
            return (Arc::clone(&entry.link), Some(former));
        }
        let link = holders::new_link(Aim::at(target.clone(), kind, registry));
        link.set_cached(true);
        *place = Some(Entry {
            purpose,
            link: Arc::clone(&link),
            key: None,
            hits: Cell::new(0),
        });
        (link, None)
    }
}

impl Recorder {
    /// A link for `key`. `None` only if an allocator asks for a new one from within this crate,
    /// which is counted as a dropped update.
    #[inline]
    pub(super) fn link<K: FacadeKey>(&self, kind: FacadeKind, key: &K) -> Option<Arc<Link>> {
        let purpose = Purpose {
            digest: key.digest(),
            registry: self.id,
            kind,
        };
        // The cache is out of reach while it is being changed, and after its destructor.
        let hit = K::cache().try_with(|cache| cache.try_borrow().ok()?.get(purpose, key));
        hit.ok().flatten().or_else(|| self.look_up(purpose, key))
    }

    /// Creates the series if need be. A refusal is not counted here, but with each lost update.
    #[inline(never)]
    fn look_up<K: FacadeKey>(&self, purpose: Purpose, key: &K) -> Option<Arc<Link>> {
        let _former;
        let _busy = Cause::enter_or_count()?;
        let (kind, directory) = (purpose.kind, self.registry.directory());
        let hash = Hash::new(FIRST_SPARE_SCOPE + kind as u64, purpose.digest);
        let link_to = |target: &Target| {
            let aim = |cache: &RefCell<Cache<K>>| {
                Some(cache.try_borrow_mut().ok()?.aim(purpose, key, target, self))
            };
            K::cache().try_with(aim).ok().flatten().unwrap_or_else(|| {
                let aim = Aim::at(target.clone(), kind, &self.registry);
                (holders::new_link(aim), None)
            })
        };
        let known = Pinned::with(|pinned| {
            let target = directory.by_alias(pinned, hash, &key.text());
            target.filter(|target| !target.is_closed()).map(link_to)
        });
        let link;
        (link, _former) = known.unwrap_or_else(|| {
            let (name, labels) = key.text();
            let aim = Aim::ask(&self.registry, kind, name, labels);
            let Some(target) = aim.target() else {
                return (holders::new_link(aim), None);
            };
            directory.add_alias(hash, &key.text(), target.clone());
            link_to(target)
        });
        holders::tidy();
        Some(link)
    }
}
