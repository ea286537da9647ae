//! Each thread's own table from the facade's keys to links.

use std::cell::RefCell;
use std::sync::Arc;
use std::thread::LocalKey;

use hashbrown::HashTable;

use super::link::Link;
use super::{Recorder, names};
use crate::metric::{Cause, Kind};

/// The most keys that a thread keeps for one version of the facade: seven eighths of a power of
/// two, which is what a table of that many buckets holds.
const CAPACITY: usize = 14_336;

/// A smaller table is not searched for entries that are of no more use.
const FIRST_SWEEP: usize = 56;

/// One version's key.
pub(super) trait FacadeKey: Clone + Eq + 'static {
    fn cache() -> &'static LocalKey<RefCell<Cache<Self>>>;
    /// The hash that the key already carries.
    fn digest(&self) -> u64;
    fn text(&self) -> (&str, impl Iterator<Item = (&str, &str)>);
}

/// The facade's kinds. Unlike `Kind`, it compares in one instruction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FacadeKind {
    Counter,
    Gauge,
    Histogram,
}

/// What a key is looked up for.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Purpose {
    registry: u64,
    kind: FacadeKind,
}

impl Purpose {
    #[inline]
    fn hash(self, key: &impl FacadeKey) -> u64 {
        // Keeps the entries of many short-lived registries, as in a test suite, from piling up.
        key.digest() ^ self.registry.wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}

struct Entry<K> {
    key: K,
    purpose: Purpose,
    link: Arc<Link>,
}

impl<K> Drop for Entry<K> {
    fn drop(&mut self) {
        self.link.set_cached(false);
    }
}

pub(super) struct Cache<K> {
    entries: HashTable<Entry<K>>,
    /// The length at which the next sweep is due.
    sweep_at: usize,
    /// Counts the entries that evictions have passed, so that they do not always hit the same ones.
    hand: usize,
}

impl<K: FacadeKey> Cache<K> {
    pub(super) const fn new() -> Self {
        Self {
            entries: HashTable::new(),
            sweep_at: FIRST_SWEEP,
            hand: 0,
        }
    }

    #[inline]
    fn get(&self, purpose: Purpose, key: &K) -> Option<Arc<Link>> {
        let same = |entry: &Entry<K>| entry.purpose == purpose && entry.key == *key;
        let link = &self.entries.find(purpose.hash(key), same)?.link;
        (!link.is_outdated()).then(|| Arc::clone(link))
    }

    /// Returns the entries that had to go.
    fn put(&mut self, purpose: Purpose, key: &K, link: &Arc<Link>) -> Vec<Entry<K>> {
        let mut gone = if self.entries.len() < self.sweep_at {
            Vec::new()
        } else {
            self.sweep()
        };
        let same = |entry: &Entry<K>| entry.purpose == purpose && entry.key == *key;
        if let Ok(outdated) = self.entries.find_entry(purpose.hash(key), same) {
            gone.push(outdated.remove().0);
        }
        link.set_cached(true);
        let entry = Entry {
            key: key.clone(),
            purpose,
            link: Arc::clone(link),
        };
        self.entries
            .insert_unique(purpose.hash(key), entry, |entry| {
                entry.purpose.hash(&entry.key)
            });
        gone
    }

    /// Takes out removed series, and an eighth of the others if the table is nearly full. A thread
    /// that cycles through more keys than fit still finds most of those that do.
    fn sweep(&mut self) -> Vec<Entry<K>> {
        let mut gone: Vec<_> = self
            .entries
            .extract_if(|entry| entry.link.is_stale())
            .collect();
        if self.entries.len() > CAPACITY / 8 * 7 {
            self.hand = self.hand.wrapping_add(1);
            gone.extend(self.entries.extract_if(|_| {
                self.hand = self.hand.wrapping_add(1);
                self.hand.is_multiple_of(8)
            }));
        }
        self.sweep_at = (2 * self.entries.len()).clamp(FIRST_SWEEP, CAPACITY);
        gone
    }
}

impl Recorder {
    /// This thread's link for `key`. None only if an allocator asks for a new one from within
    /// this crate, which is counted as a dropped update.
    #[inline]
    pub(super) fn link<K: FacadeKey>(&self, kind: FacadeKind, key: &K) -> Option<Arc<Link>> {
        let purpose = Purpose {
            registry: self.id,
            kind,
        };
        // The cache is out of reach while it is being changed, and after its destructor.
        let hit = K::cache().try_with(|cache| cache.try_borrow().ok()?.get(purpose, key));
        hit.ok().flatten().or_else(|| self.new_link(purpose, key))
    }

    #[cold]
    #[inline(never)]
    fn new_link<K: FacadeKey>(&self, purpose: Purpose, key: &K) -> Option<Arc<Link>> {
        let busy = Cause::enter_or_count()?;
        let kind = match purpose.kind {
            FacadeKind::Counter => Kind::Counter,
            FacadeKind::Gauge => Kind::Gauge,
            FacadeKind::Histogram => Kind::Histogram,
        };
        let (name, labels) = key.text();
        let link = Arc::new(Link::new(
            &self.registry,
            kind,
            names::key(self.path_of(name), labels),
        ));
        self.holders.track(&link);
        let gone = K::cache()
            .try_with(|cache| Some(cache.try_borrow_mut().ok()?.put(purpose, key, &link)));
        drop(busy);
        drop(gone); // may run users' destructors, which may record
        Some(link)
    }
}
