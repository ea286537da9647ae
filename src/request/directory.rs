//! The open requests, by id.

use std::hash::BuildHasher;
use std::sync::{Arc, Mutex, MutexGuard};

use crossbeam_utils::CachePadded;
use foldhash::fast::RandomState;
use hashbrown::HashTable;
use hashbrown::hash_table::Entry;

use crate::key::clipped;
use crate::report::lock;

use super::state::State;

/// Enough that two threads seldom want one lock, for 8 KiB.
const SHARDS: usize = 64;
/// Several times the length of a UUID or a W3C `traceparent`.
const MAX_ID_BYTES: usize = 256;

/// A request's id: the start of its text, and a hash of the whole that tells long ids apart.
pub(super) struct Id {
    pub(super) text: Box<str>,
    hash: u64,
}

impl Id {
    fn is(&self, hash: u64, text: &str) -> bool {
        self.hash == hash && *self.text == *text
    }
}

#[derive(Default)]
struct Shard {
    newest: HashTable<Arc<State>>,
    /// Includes the requests whose id is empty, or has been taken by a newer one.
    open: usize,
}

pub(super) struct Directory {
    shards: Box<[CachePadded<Mutex<Shard>>]>,
    hasher: RandomState,
}

impl Directory {
    pub(super) fn new() -> Self {
        Self {
            shards: (0..SHARDS).map(|_| CachePadded::default()).collect(),
            hasher: RandomState::default(),
        }
    }

    pub(super) fn id(&self, text: &str) -> Id {
        let hash = match text {
            // Requests without an id are never looked up, so any shard may count them.
            "" => self.hasher.hash_one(std::thread::current().id()),
            _ => self.hasher.hash_one(text),
        };
        let text = clipped(text, MAX_ID_BYTES).into();
        Id { text, hash }
    }

    /// Makes `request` the one that its id finds.
    pub(super) fn open(&self, request: &Arc<State>) {
        let Id { text, hash } = &request.id;
        let mut shard = self.shard(*hash);
        shard.open += 1;
        if text.is_empty() {
            return;
        }
        let is_it = |other: &Arc<State>| other.id.is(*hash, text);
        match shard.newest.entry(*hash, is_it, |other| other.id.hash) {
            Entry::Occupied(mut older) => *older.get_mut() = Arc::clone(request),
            Entry::Vacant(vacant) => _ = vacant.insert(Arc::clone(request)),
        }
    }

    /// Removes `request` itself, never another that has its id.
    pub(super) fn close(&self, request: &State) {
        let mut shard = self.shard(request.id.hash);
        shard.open -= 1;
        let is_it = |other: &Arc<State>| std::ptr::eq(&**other, request);
        if let Ok(entry) = shard.newest.find_entry(request.id.hash, is_it) {
            entry.remove();
        }
    }

    pub(super) fn find(&self, text: &str) -> Option<Arc<State>> {
        let (hash, text) = (self.hasher.hash_one(text), clipped(text, MAX_ID_BYTES));
        let shard = self.shard(hash);
        (shard.newest.find(hash, |other| other.id.is(hash, text))).cloned()
    }

    pub(super) fn open_count(&self) -> usize {
        self.shards.iter().map(|shard| lock(shard).open).sum()
    }

    fn shard(&self, hash: u64) -> MutexGuard<'_, Shard> {
        // The table inside uses the hash's lowest and highest bits.
        lock(&self.shards[(hash >> 32) as usize % SHARDS])
    }
}
