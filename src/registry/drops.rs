//! Which paths' updates were dropped, and why, for a program that has no logger.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicU64;

use once_cell::race::OnceBox;

use super::Registry;
use crate::key::clipped;
use crate::sync::{Busy, Relaxed};

/// The paths that are kept for each counter, so that a flood of one sort hides no other.
const PATHS: usize = 64;
const COUNTERS: usize = 16;
const PATH_BYTES: usize = 256;
const REASON_BYTES: usize = 1024;

/// Bounded and lock-free. The counts are `Relaxed`, since they publish nothing.
#[derive(Default)]
pub(super) struct Drops([OnceBox<List>; COUNTERS]);

struct List {
    counter: &'static str,
    entries: [OnceBox<Entry>; PATHS],
    /// The drops at paths for which there was no room.
    unlisted: AtomicU64,
}

struct Entry {
    hash: u64,
    path: Box<str>,
    reason: Box<str>,
    count: AtomicU64,
}

/// The updates of one path that were dropped for one cause.
#[derive(Debug)]
pub(crate) struct Dropped {
    /// The library's own counter that counts them.
    pub counter: &'static str,
    /// `None` if it is not known, or stands for all the paths that the list has no room for.
    pub path: Option<String>,
    pub reason: String,
    pub count: u64,
}

impl Registry {
    /// Lists and logs `count` drops. The caller adds them to the `counter`.
    pub(crate) fn note_drops(
        &self,
        counter: &'static str,
        path: &str,
        count: u64,
        reason: impl Fn() -> String,
    ) {
        self.0.drops.note(counter, path, count, &reason);
        self.warn_once(counter, path, || {
            format!("update dropped ({counter}): {}", reason())
        });
    }

    pub(crate) fn has_dropped(&self) -> bool {
        self.0.drops.0[0].get().is_some()
    }

    /// By counter, and then by path.
    pub(crate) fn dropped(&self) -> Vec<Dropped> {
        self.report_drops();
        let mut all = Vec::new();
        for list in self.0.drops.0.iter().filter_map(OnceBox::get) {
            let row = |path: &str, reason: &str, count: &AtomicU64| Dropped {
                counter: list.counter,
                path: (!path.is_empty()).then(|| path.into()),
                reason: reason.into(),
                count: count.load(Relaxed),
            };
            let entries = list.entries.iter().filter_map(OnceBox::get);
            all.extend(entries.map(|entry| row(&entry.path, &entry.reason, &entry.count)));
            all.push(row(
                "",
                "further paths, which the list has no room for",
                &list.unlisted,
            ));
        }
        all.retain(|row| row.count > 0);
        all.sort_by_cached_key(|row| (row.counter, row.path.is_none(), row.path.clone()));
        all
    }
}

impl Drops {
    fn note(&self, counter: &'static str, path: &str, count: u64, reason: impl Fn() -> String) {
        let _busy = Busy::enter();
        let new_list = || {
            let (entries, unlisted) = ([const { OnceBox::new() }; PATHS], AtomicU64::new(0));
            Box::new(List {
                counter,
                entries,
                unlisted,
            })
        };
        // Counters are words in the source, so there is room for all.
        let mut lists = self.0.iter().map(|list| list.get_or_init(new_list));
        let Some(list) = lists.find(|list| list.counter == counter) else {
            return;
        };
        let hash = foldhash::fast::FixedState::default().hash_one(path);
        let new_entry = || {
            Box::new(Entry {
                hash,
                path: clipped(path, PATH_BYTES).into(),
                reason: clipped(&reason(), REASON_BYTES).into(),
                count: AtomicU64::new(0),
            })
        };
        let places = (0..PATHS).map(|step| &list.entries[(hash as usize % PATHS + step) % PATHS]);
        let entry = (places.map(|place| place.get_or_init(new_entry))).find(|one| one.hash == hash);
        (entry.map_or(&list.unlisted, |entry| &entry.count)).fetch_add(count, Relaxed);
    }
}
