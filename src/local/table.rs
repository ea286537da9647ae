//! A thread's own table from a map, a path and labels to a series.

use std::cell::RefCell;
use std::hash::{BuildHasher, Hasher};
use std::mem;
use std::ptr::NonNull;

use foldhash::fast::{FixedState, RandomState};
use hashbrown::HashTable;

use super::site::SiteKey;
use super::{MetricsMap, current};
use crate::key::Key;
use crate::metric::{Cause, Packed, Series, SeriesRef, Update};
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
    /// No two entries share one; should two keys collide, they evict each other. That keeps the
    /// probing loop down to one comparison, with the key checked once, after it.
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
    #[cold]
    #[inline(never)]
    fn slowly(map: Option<&MetricsMap>, path: &str, labels: &LabelPairs<'_>, update: Packed) {
        update_slowly(Query { map, path, labels }, update.unpack());
    }
    if !try_update(Query { map, path, labels }, update) {
        slowly(map, path, labels, update.pack());
    }
}

/// The usual case: false, with nothing done, if [`update_slowly`] is needed.
///
/// The look-up is a call, the same for every kind; the update is inlined, for its kind alone.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn try_update(query: Query<'_>, update: Update) -> bool {
    #[inline(never)]
    fn by_path(map: u64, path: &str) -> Option<NonNull<Series>> {
        peek(map, path, &[])
    }
    #[inline(never)]
    fn by_labels(map: u64, path: &str, labels: &LabelPairs<'_>) -> Option<NonNull<Series>> {
        peek(map, path, labels)
    }
    let series = match query.labels {
        [] => by_path(query.map_id(), query.path),
        labels => by_labels(query.map_id(), query.path, labels),
    };
    let Some(series) = series else { return false };
    // SAFETY: this thread's table holds the series, and `try_apply` calls nothing that could change
    // the table.
    unsafe { series.as_ref() }.try_apply(update)
}

/// The series in this thread's table. It is valid until the table changes.
#[inline(always)]
#[allow(unsafe_code)]
fn peek(map: u64, path: &str, labels: &LabelPairs<'_>) -> Option<NonNull<Series>> {
    let table = TABLE.try_with(|table| NonNull::from(table)).ok()?;
    // SAFETY: the thread-local is alive, and cannot end during this call. Nothing here borrows it
    // mutably, and a borrow further up the stack makes this one fail.
    let table = unsafe { table.as_ref().try_borrow_unguarded() }.ok()?;
    table
        .find(map, path, labels)
        .map(|series| NonNull::from(&**series))
}

/// Applies any update, and returns the series that it went to or was refused by.
#[cold]
#[inline(never)]
pub(super) fn update_slowly(query: Query<'_>, update: Update) -> Option<SeriesRef> {
    let cached = TABLE.try_with(|table| {
        table
            .try_borrow()
            .ok()?
            .find(query.map_id(), query.path, query.labels)
            .cloned()
    });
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
    with_table(&busy, |table| table.insert(query, series.clone()));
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

#[inline(always)]
fn hash(seed: u64, map: u64, path: &str, labels: &LabelPairs<'_>) -> u64 {
    let state = FixedState::with_seed(seed ^ map);
    let mut hasher = state.build_hasher();
    // The hasher inlines up to 16 bytes, and most paths fit in two such pieces.
    match path.as_bytes().split_first_chunk::<16>() {
        Some((first, rest)) if rest.len() <= 16 => {
            hasher.write(first);
            hasher.write(rest);
        }
        _ => hasher.write(path.as_bytes()),
    }
    for (name, value) in labels {
        hasher.write(name.as_bytes());
        hasher.write(value.as_bytes());
    }
    hasher.finish()
}

/// What follows `text` at the start of `key`. Short texts are compared in place, as two words that
/// may overlap, which takes half as long as a call of `memcmp`.
#[inline(always)]
fn strip<'a>(key: &'a [u8], text: &str) -> Option<&'a [u8]> {
    #[inline(always)]
    fn ends_match<const N: usize>(a: &[u8], b: &[u8]) -> bool {
        a.first_chunk::<N>() == b.first_chunk::<N>() && a.last_chunk::<N>() == b.last_chunk::<N>()
    }
    let text = text.as_bytes();
    let (start, rest) = key.split_at_checked(text.len())?;
    let same = match text.len() {
        16..=32 => ends_match::<16>(start, text),
        8..16 => ends_match::<8>(start, text),
        4..8 => ends_match::<4>(start, text),
        2..4 => ends_match::<2>(start, text),
        0..2 => start.first() == text.first(),
        _ => start == text,
    };
    same.then_some(rest)
}

impl Entry {
    #[inline(always)]
    fn matches(&self, map: u64, path: &str, labels: &LabelPairs<'_>) -> bool {
        let Some(mut rest) = strip(&self.key, path) else {
            return false;
        };
        for (name, value) in labels {
            let Some([SEPARATOR, after_name @ ..]) = rest
                .strip_prefix(&[SEPARATOR])
                .and_then(|rest| strip(rest, name))
            else {
                return false;
            };
            let Some(after_value) = strip(after_name, value) else {
                return false;
            };
            rest = after_value;
        }
        rest.is_empty() && self.map == map
    }
}

impl Table {
    #[inline(always)]
    fn find(&self, map: u64, path: &str, labels: &LabelPairs<'_>) -> Option<&SeriesRef> {
        let hash = hash(self.seed, map, path, labels);
        let entry = self.entries.find(hash, |entry| entry.hash == hash)?;
        if entry.matches(map, path, labels) {
            Some(&entry.series)
        } else {
            None
        }
    }

    fn insert(&mut self, query: Query<'_>, series: SeriesRef) {
        if self.entries.is_empty() {
            self.seed = RandomState::default().hash_one(self.seed);
        }
        let hash = hash(self.seed, query.map_id(), query.path, query.labels);
        let entry = Entry {
            hash,
            map: query.map_id(),
            key: query.key(),
            series,
        };
        if let Some(old) = self.entries.find_mut(hash, |old| old.hash == hash) {
            return *old = entry;
        }
        if self.entries.len() == self.entries.capacity() {
            self.make_room(hash);
        }
        self.entries.insert_unique(hash, entry, |entry| entry.hash);
    }

    /// Lets go of removed series, and if the table is at its limit of half the rest too. Then it
    /// makes room for as many entries again as are left, which spreads the cost over them.
    fn make_room(&mut self, random: u64) {
        let mut kept = mem::take(&mut self.entries);
        kept.retain(|entry| !entry.series.is_stale());
        if kept.len() > MAX_ENTRIES / 8 * 7 {
            kept.retain(|entry| entry.hash.wrapping_mul(random | 1) >> 63 == 0);
        }
        self.entries
            .reserve((kept.len() * 2).clamp(7, MAX_ENTRIES), |entry| entry.hash);
        for entry in kept {
            self.entries
                .insert_unique(entry.hash, entry, |entry| entry.hash);
        }
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        for site in &self.sites {
            let _ = site.try_with(|site| site.clear());
        }
    }
}
