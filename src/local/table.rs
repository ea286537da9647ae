//! A thread's own table from a map, a path and labels to a series.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::mem;
use std::ptr::NonNull;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

use super::MetricsMap;
use super::query::{LabelPairs, LongKey, Query, Shape, Short, ShortKey};
use super::site::SiteKey;
use crate::key::Key;
use crate::metric::{Cause, Packed, Series, SeriesRef, Update};
use crate::sync::Busy;

/// A full table of 2^16 buckets, about 4 MiB, for each form of key. Beyond that, half is evicted at
/// random, which unlike evicting the oldest keeps some hits for a loop over more paths than fit.
const MAX_ENTRIES: usize = (1 << 16) / 8 * 7;

/// Aligned, so that a look-up reads one cache line of it.
#[repr(align(64))]
struct Entry<K>(K, SeriesRef);

type Entries<K> = HashTable<Entry<K>>;

struct Table {
    short: Entries<ShortKey>,
    /// No two keys here share a hash; should two collide, they evict each other. That keeps the
    /// probing loop down to one comparison, with the texts checked once, after it.
    long: Entries<LongKey>,
    /// Drawn at random with the first entry, since paths and labels may come from outside.
    seed: u64,
    /// The call sites whose memos hold a series, to be emptied when the thread ends.
    sites: Vec<SiteKey>,
}

crate::__per_thread! {
    static TABLE: RefCell<Table> =
        RefCell::new(Table { short: HashTable::new(), long: HashTable::new(), seed: 0, sites: Vec::new() });
}

/// Applies an update by path.
#[inline(always)]
pub(super) fn update(query: Query<'_>, update: Update) {
    #[cold]
    #[inline(never)]
    fn slowly(query: Query<'_>, update: Packed) {
        update_slowly(query, update.unpack());
    }
    if !try_update(query, update) {
        // A new value, so that the query is not written to the stack ahead of the usual case.
        slowly(Query { ..query }, update.pack());
    }
}

/// The usual case: false, with nothing done, if [`update_slowly`] is needed.
///
/// The look-up is a call, the same for every kind; the update is inlined, for its kind alone.
#[inline(always)]
#[allow(unsafe_code)]
pub(super) fn try_update(query: Query<'_>, update: Update) -> bool {
    #[inline(never)]
    fn by_one(map: u64, shape: Shape, text: &str) -> Option<NonNull<Series>> {
        peek(
            #[inline(always)]
            |table| table.find_short(ShortKey::new(map, shape, Short::One(text))),
        )
    }
    #[inline(never)]
    fn by_two(map: u64, shape: Shape, one: &str, two: &str) -> Option<NonNull<Series>> {
        peek(
            #[inline(always)]
            |table| table.find_short(ShortKey::new(map, shape, Short::Two(one, two))),
        )
    }
    #[inline(never)]
    fn by_all(
        map: u64,
        shape: Shape,
        path: &str,
        labels: &LabelPairs<'_>,
    ) -> Option<NonNull<Series>> {
        peek(
            #[inline(always)]
            |table| {
                table.find_long(
                    map,
                    Query {
                        map: None,
                        shape,
                        path,
                        labels,
                    },
                )
            },
        )
    }
    let series = match query.short() {
        Some(Short::One(text)) => by_one(query.map_id(), query.shape, text),
        Some(Short::Two(one, two)) => by_two(query.map_id(), query.shape, one, two),
        None => by_all(query.map_id(), query.shape, query.path, query.labels),
    };
    let Some(series) = series else { return false };
    // SAFETY: this thread's table holds the series, and `try_apply` calls nothing that could change
    // the table.
    unsafe { series.as_ref() }.try_apply(update)
}

/// The series that `find` gives, which is valid until this thread's table changes.
#[inline(always)]
#[allow(unsafe_code)]
fn peek(find: impl FnOnce(&Table) -> Option<&SeriesRef>) -> Option<NonNull<Series>> {
    let table = TABLE.try_with(|table| NonNull::from(table)).ok()?;
    // SAFETY: the thread-local is alive, and cannot end during this call. The finders above only
    // read, and a mutable borrow further up the stack makes this one fail.
    let table = unsafe { table.as_ref().try_borrow_unguarded() }.ok()?;
    Some(NonNull::from(&**find(table)?))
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

impl Table {
    fn find(&self, query: Query<'_>) -> Option<&SeriesRef> {
        match query.short() {
            Some(text) => self.find_short(ShortKey::new(query.map_id(), query.shape, text)),
            None => self.find_long(query.map_id(), query),
        }
    }

    #[inline(always)]
    fn find_short(&self, key: ShortKey) -> Option<&SeriesRef> {
        let entry = self.short.find(
            key.hash(self.seed),
            #[inline(always)]
            move |entry| entry.0 == key,
        )?;
        Some(&entry.1)
    }

    #[inline(always)]
    fn find_long(&self, map: u64, query: Query<'_>) -> Option<&SeriesRef> {
        let hash = query.long_hash(self.seed, map);
        let Entry(key, series) = self.long.find(hash, |entry| entry.0.hash == hash)?;
        key.matches(map, query).then_some(series)
    }

    fn insert(&mut self, query: Query<'_>, series: SeriesRef) {
        if self.short.is_empty() && self.long.is_empty() {
            self.seed = RandomState::default().hash_one(self.seed);
        }
        let seed = self.seed;
        match query.short() {
            Some(text) => {
                let key = ShortKey::new(query.map_id(), query.shape, text);
                put(
                    &mut self.short,
                    Entry(key, series),
                    |key| key.hash(seed),
                    PartialEq::eq,
                );
            }
            None => put(
                &mut self.long,
                Entry(LongKey::new(query, seed), series),
                |key| key.hash,
                |a, b| a.hash == b.hash,
            ),
        }
    }
}

/// Adds an entry, in place of one with the `same` key.
///
/// A full table first lets go of removed series, and at its limit of half the rest too. Then it
/// makes room for as many entries again as are left, which spreads the cost over them.
fn put<K>(
    entries: &mut Entries<K>,
    new: Entry<K>,
    hash: impl Fn(&K) -> u64,
    same: impl Fn(&K, &K) -> bool,
) {
    let hash = |entry: &Entry<K>| hash(&entry.0);
    if let Some(old) = entries.find_mut(hash(&new), |old| same(&old.0, &new.0)) {
        return *old = new;
    }
    if entries.len() == entries.capacity() {
        let mut kept = mem::take(entries);
        kept.retain(|entry| !entry.1.is_stale());
        if kept.len() > MAX_ENTRIES / 8 * 7 {
            let random = hash(&new) | 1;
            kept.retain(|entry| hash(entry).wrapping_mul(random) >> 63 == 0);
        }
        entries.reserve((kept.len() * 2).clamp(7, MAX_ENTRIES), hash);
        for entry in kept {
            entries.insert_unique(hash(&entry), entry, hash);
        }
    }
    entries.insert_unique(hash(&new), new, hash);
}

impl Drop for Table {
    fn drop(&mut self) {
        for site in &self.sites {
            let _ = site.try_with(|site| site.clear());
        }
    }
}
