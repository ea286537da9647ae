//! A thread's own table from a map, a path and labels to a series.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hasher};
use std::mem;

use foldhash::fast::{FixedState, RandomState};
use hashbrown::HashTable;

use super::site::SiteKey;
use super::{MetricsMap, current};
use crate::key::Key;
use crate::metric::{Cause, SeriesRef, Update};
use crate::sync::Busy;

/// A full table of 2^16 buckets: about 4 MiB with its keys. Beyond that, half is evicted at random,
/// which unlike evicting the oldest keeps some hits for a loop over more paths than fit.
const MAX_ENTRIES: usize = (1 << 16) / 8 * 7;

/// Separates the parts of a key. UTF-8 never contains it.
const SEPARATOR: u8 = 0xff;

pub(super) type LabelPairs<'a> = [(&'a str, &'a str)];

struct Table {
    entries: HashTable<Entry>,
    /// Drawn at random with the first entry, since paths and labels may come from outside.
    seed: u64,
    /// The call sites whose memos hold a series, to be emptied when the thread ends.
    sites: Vec<SiteKey>,
}

struct Entry {
    hash: u64,
    map: u64,
    /// The path, then each label's name and value in the order given, each after a `SEPARATOR`.
    key: Box<[u8]>,
    series: SeriesRef,
}

#[derive(Clone, Copy)]
pub(super) struct Query<'a> {
    /// `None` for the current map.
    pub map: Option<&'a MetricsMap>,
    pub path: &'a str,
    pub labels: &'a LabelPairs<'a>,
}

crate::__per_thread! {
    static TABLE: RefCell<Table> = RefCell::new(Table { entries: HashTable::new(), seed: 0, sites: Vec::new() });
}

/// Applies an update by path, under `map` or else the current map.
#[inline(always)]
pub(super) fn update(
    map: Option<&MetricsMap>,
    path: &str,
    labels: &LabelPairs<'_>,
    update: Update,
) {
    let query = Query { map, path, labels };
    if !try_update(query, update) {
        update_slowly(query, update);
    }
}

/// The usual case: false, with nothing done, if [`update_slowly`] is needed.
#[inline(always)]
pub(super) fn try_update(query: Query<'_>, update: Update) -> bool {
    let hit = |table: &RefCell<Table>| {
        table.try_borrow().is_ok_and(|table| {
            table
                .find(query)
                .is_some_and(|series| series.try_apply(update))
        })
    };
    TABLE.try_with(hit).unwrap_or(false)
}

/// Applies any update, and returns the series that it went to or was refused by.
#[cold]
#[inline(never)]
pub(super) fn update_slowly(query: Query<'_>, update: Update) -> Option<SeriesRef> {
    let cached = TABLE.try_with(|table| table.try_borrow().ok()?.find(query).cloned());
    let mut found = cached.ok().flatten();
    loop {
        let series = found.take().or_else(|| resolve(query, update))?;
        match series.apply(update) {
            // The path may have been added again; if not, this update does it.
            Err(Cause::Removed) => crate::sync::spin_loop(),
            outcome => {
                series.settle(outcome);
                return Some(series);
            }
        }
    }
}

/// Asks the registry, and remembers the answer. A refusal is not remembered: it is worked out
/// without a lock, and a flood of bad paths then evicts nothing.
fn resolve(query: Query<'_>, update: Update) -> Option<SeriesRef> {
    let busy = Cause::enter_or_count()?;
    let map = query
        .map
        .map_or_else(MetricsMap::current, MetricsMap::clone);
    let key = query
        .labels
        .iter()
        .fold(Key::new(query.path), |key, &(name, value)| {
            key.label(name, value)
        });
    let series = map
        .registry()
        .implicit_while(&busy, update.implied_kind(), map.absolute(key))?;
    let evicted = with_table(&busy, |table| table.insert(query, series.clone()));
    drop(busy);
    drop(evicted); // may run users' destructors
    Some(series)
}

/// Has `site` emptied when this thread ends. False if the thread is past that, or busy.
pub(super) fn adopt(site: SiteKey) -> bool {
    Busy::try_enter()
        .and_then(|busy| with_table(&busy, |table| table.sites.push(site)))
        .is_some()
}

/// Whether the thread's end is still ahead.
pub(super) fn is_alive() -> bool {
    TABLE.try_with(|_| ()).is_ok()
}

fn with_table<R>(_busy: &Busy, work: impl FnOnce(&mut Table) -> R) -> Option<R> {
    TABLE
        .try_with(|table| Some(work(&mut *table.try_borrow_mut().ok()?)))
        .ok()?
}

impl Query<'_> {
    #[inline(always)]
    fn map_id(&self) -> u64 {
        self.map.map_or_else(current::id, MetricsMap::id)
    }

    #[inline(always)]
    fn hash(&self, seed: u64) -> u64 {
        let state = FixedState::with_seed(seed ^ self.map_id());
        let mut hasher = state.build_hasher();
        hasher.write(self.path.as_bytes());
        for (name, value) in self.labels {
            hasher.write(name.as_bytes());
            hasher.write(value.as_bytes());
        }
        hasher.finish()
    }

    #[inline(always)]
    fn matches(&self, entry: &Entry) -> bool {
        let mut rest = entry.key.strip_prefix(self.path.as_bytes());
        for (name, value) in self.labels {
            for text in [name, value] {
                rest = match rest {
                    Some([SEPARATOR, rest @ ..]) => rest.strip_prefix(text.as_bytes()),
                    _ => return false,
                };
            }
        }
        rest.is_some_and(<[u8]>::is_empty) && entry.map == self.map_id()
    }

    fn key(&self) -> Box<[u8]> {
        let labels = self
            .labels
            .iter()
            .flat_map(|(name, value)| [name.as_bytes(), value.as_bytes()]);
        std::iter::once(self.path.as_bytes())
            .chain(labels)
            .collect::<Vec<_>>()
            .join(&SEPARATOR)
            .into()
    }
}

impl Table {
    #[inline(always)]
    fn find(&self, query: Query<'_>) -> Option<&SeriesRef> {
        let entry = self
            .entries
            .find(query.hash(self.seed), |entry| query.matches(entry))?;
        Some(&entry.series)
    }

    /// Returns the series that had to go.
    fn insert(&mut self, query: Query<'_>, series: SeriesRef) -> Vec<SeriesRef> {
        if self.entries.is_empty() {
            self.seed = RandomState::default().hash_one(self.seed);
        }
        let hash = query.hash(self.seed);
        if let Some(entry) = self.entries.find_mut(hash, |entry| query.matches(entry)) {
            return vec![mem::replace(&mut entry.series, series)];
        }
        let evicted = if self.entries.len() == self.entries.capacity() {
            self.make_room(hash)
        } else {
            Vec::new()
        };
        let entry = Entry {
            hash,
            map: query.map_id(),
            key: query.key(),
            series,
        };
        self.entries.insert_unique(hash, entry, |entry| entry.hash);
        evicted
    }

    /// Lets go of removed series, and if the table is at its limit of half the rest too. Then it
    /// makes room for as many entries again as are left, which spreads the cost over them.
    fn make_room(&mut self, random: u64) -> Vec<SeriesRef> {
        let (stale, mut kept): (Vec<_>, Vec<_>) = self
            .entries
            .drain()
            .partition(|entry| entry.series.is_stale());
        let mut evicted: Vec<_> = stale.into_iter().map(|entry| entry.series).collect();
        if kept.len() > MAX_ENTRIES / 8 * 7 {
            let unlucky = |entry: &mut Entry| entry.hash.wrapping_mul(random | 1) >> 63 == 0;
            evicted.extend(kept.extract_if(.., unlucky).map(|entry| entry.series));
        }
        self.entries = HashTable::with_capacity((kept.len() * 2).clamp(7, MAX_ENTRIES));
        for entry in kept {
            self.entries
                .insert_unique(entry.hash, entry, |entry| entry.hash);
        }
        evicted
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        for site in &self.sites {
            let _ = site.try_with(|site| site.clear());
        }
    }
}
