//! Moves a batch of samples from a log into their histograms.

#![allow(unsafe_code)]

use std::ptr;

use super::part::{Held, Parts};
use crate::cells::prefetch;
use crate::sync::{AtomicU64, Relaxed};

/// The bit of a key that says that the sample was given as a float.
pub(super) const FRACTIONAL: u64 = 1;

/// A key is an address, less this many bits that are always zero. That leaves the top of a route
/// free for the kind, on any platform.
const SHIFT: u32 = 5;

/// This many samples of a batch may be put off, because their tallies are locked.
const POSTPONED: usize = 16;

/// One sample. `Relaxed`: its log orders the accesses.
#[derive(Default)]
pub(super) struct Entry {
    key: AtomicU64,
    bits: AtomicU64,
}

/// What stands for a histogram in a log.
pub(super) fn key_of(parts: &'static Parts) -> u64 {
    const { assert!(align_of::<Parts>() >= 2 << SHIFT) };
    ptr::from_ref(parts).expose_provenance() as u64 >> SHIFT
}

impl Entry {
    /// `key` is one that [`key_of`] gave, with or without `FRACTIONAL`.
    #[inline(always)]
    pub(super) fn set(&self, key: u64, x: f64) {
        self.key.store(key, Relaxed);
        self.bits.store(x.to_bits(), Relaxed);
    }

    pub(super) fn copy(&self) -> Self {
        Self {
            key: AtomicU64::new(self.key()),
            bits: AtomicU64::new(self.bits.load(Relaxed)),
        }
    }

    #[inline(always)]
    fn key(&self) -> u64 {
        self.key.load(Relaxed)
    }

    #[inline(always)]
    pub(super) fn sample(&self) -> f64 {
        f64::from_bits(self.bits.load(Relaxed))
    }

    #[inline(always)]
    fn add_to(&self, mut tally: Held<'_>) {
        tally.add(self.sample(), self.key() & FRACTIONAL != 0);
    }

    #[inline(always)]
    fn parts(&self) -> &'static Parts {
        let address = ((self.key() & !FRACTIONAL) << SHIFT) as usize;
        // SAFETY: only entries that were set are folded, so this was a `&'static Parts`.
        unsafe { &*ptr::with_exposed_provenance(address) }
    }
}

/// With thousands of histograms nearly every sample misses the cache twice: for the sums, and then
/// for the bucket. Fetching all of each first lets those misses overlap. `thread` stands for the log.
pub(super) fn fold(entries: &[Entry], thread: usize) {
    let Some(first) = entries.first() else { return };
    let (key, fractional) = (first.key(), first.key() & FRACTIONAL != 0);
    if entries
        .iter()
        .fold(0, |other, entry| other | (entry.key() ^ key))
        == 0
    {
        return first
            .parts()
            .lock_for_batch(thread)
            .add_batch(entries, fractional);
    }
    for entry in entries {
        let address = ptr::from_ref(entry.parts()).addr();
        prefetch(address);
        prefetch(address + 64);
    }
    for entry in entries {
        prefetch(entry.parts().bucket_address(entry.sample()));
    }
    // A tally that is locked now is almost always free a moment later, which spares a second part.
    let (mut later, mut postponed) = ([first; POSTPONED], 0);
    for entry in entries {
        match (entry.parts().try_lock_first(), later.get_mut(postponed)) {
            (Some(tally), _) => entry.add_to(tally),
            (None, Some(place)) => (*place, postponed) = (entry, postponed + 1),
            (None, None) => entry.add_to(entry.parts().lock_any()),
        }
    }
    for entry in &later[..postponed] {
        entry.add_to(entry.parts().lock_any());
    }
}
