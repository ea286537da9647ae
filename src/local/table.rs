//! A thread's own table from a map, a path and labels to a series.

use std::cell::RefCell;
use std::hash::BuildHasher;
use std::mem::{self, ManuallyDrop};
use std::ptr::NonNull;

use foldhash::fast::RandomState;

use super::MetricsMap;
use super::entries::{Entries, Entry};
use super::query::{LabelPairs, LongKey, Query, Shape, Short, ShortKey};
use super::site::SiteKey;
use crate::key::Key;
use crate::metric::{Cause, Packed, Series, SeriesRef, Update};
use crate::sync::Busy;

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

/// The table has no destructor, so a look-up need not check the thread-local's state.
struct Kept(ManuallyDrop<RefCell<Table>>);

/// Empties the table when the thread ends. Nothing goes into the table unless this is alive.
struct Sweeper;

crate::__per_thread! {
    static TABLE: Kept = Kept(ManuallyDrop::new(RefCell::new(Table::new())));
}
crate::__per_thread! {
    static SWEEPER: Sweeper = Sweeper;
}

/// Applies an update by path.
#[inline(always)]
pub(super) fn update(query: Query<'_>, update: Update) {
    /// Takes the query apart, or it would be written to the stack ahead of the usual case.
    #[cold]
    #[inline(never)]
    fn slowly(
        map: Option<&MetricsMap>,
        shape: Shape,
        path: &str,
        labels: &LabelPairs<'_>,
        update: Packed,
    ) {
        let query = Query {
            map,
            shape,
            path,
            labels,
        };
        update_slowly(query, update.unpack());
    }
    if !try_update(query, update) {
        slowly(
            query.map,
            query.shape,
            query.path,
            query.labels,
            update.pack(),
        );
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
    let table = TABLE.try_with(|table| NonNull::from(&*table.0)).ok()?;
    // SAFETY: the thread-local is alive, and cannot end during this call. The finders above only
    // read, and a mutable borrow further up the stack makes this one fail.
    let table = unsafe { table.as_ref().try_borrow_unguarded() }.ok()?;
    Some(NonNull::from(&**find(table)?))
}

/// Applies any update, and returns the series that it went to or was refused by.
#[cold]
#[inline(never)]
pub(super) fn update_slowly(query: Query<'_>, update: Update) -> Option<SeriesRef> {
    let cached = TABLE.try_with(|table| table.0.try_borrow().ok()?.find(query).cloned());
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
    SWEEPER.try_with(|_| ()).is_ok()
}

fn with_table<R>(_busy: &Busy, work: impl FnOnce(&mut Table) -> R) -> Option<R> {
    let change = |table: &Kept| Some(work(&mut *table.0.try_borrow_mut().ok()?));
    is_alive().then(|| TABLE.try_with(change).ok()?)?
}

impl Table {
    const fn new() -> Self {
        Self {
            short: Entries::new(),
            long: Entries::new(),
            seed: 0,
            sites: Vec::new(),
        }
    }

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
            move |found| *found == key,
        )?;
        Some(&entry.1)
    }

    #[inline(always)]
    fn find_long(&self, map: u64, query: Query<'_>) -> Option<&SeriesRef> {
        let hash = query.long_hash(self.seed, map);
        let Entry(key, series) = self.long.find(hash, |key| key.hash == hash)?;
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
                self.short
                    .put(Entry(key, series), |key| key.hash(seed), PartialEq::eq);
            }
            None => self.long.put(
                Entry(LongKey::new(query, seed), series),
                |key| key.hash,
                |a, b| a.hash == b.hash,
            ),
        }
    }
}

impl Kept {
    fn empty(&self) {
        // It is borrowed only if an allocator ends the process from within an insertion.
        let taken = self
            .0
            .try_borrow_mut()
            .map(|mut table| mem::replace(&mut *table, Table::new()));
        drop(taken); // after the borrow, since an allocator may record meanwhile
    }
}

impl Drop for Sweeper {
    fn drop(&mut self) {
        let _ = TABLE.try_with(Kept::empty);
    }
}

/// Loom ends all of a thread's locals at once, so there the sweeper cannot reach the table.
#[cfg(oneup_loom)]
impl Drop for Kept {
    fn drop(&mut self) {
        self.empty();
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        for site in &self.sites {
            let _ = site.try_with(|site| site.clear());
        }
    }
}
