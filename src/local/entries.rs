//! A bounded hash table from keys to series, made for look-ups that succeed.
//!
//! Entries lie side by side, and a sparse index of two-byte places leads to them. So nearly every
//! key is found at the first try, in half the instructions that a general-purpose table takes.

use crate::metric::SeriesRef;

/// 3.5 MiB of entries, and 1 MiB of index. Beyond that, half is evicted at random, which unlike
/// evicting the oldest keeps some hits for a loop over more paths than fit.
const MAX_ENTRIES: usize = 57_344;

/// Places in the index for each entry, at least.
const SPARSENESS: usize = 8;

/// Past the end of the entries, so that one check finds both.
const VACANT: u16 = u16::MAX;
const _: () = assert!(MAX_ENTRIES <= VACANT as usize);

/// Aligned, so that a look-up reads one cache line of it.
#[repr(align(64))]
pub(super) struct Entry<K>(pub K, pub SeriesRef);

pub(super) struct Entries<K> {
    /// Probed linearly. Its length is zero or a power of two.
    index: Vec<u16>,
    entries: Vec<Entry<K>>,
}

impl<K> Entries<K> {
    pub(super) const fn new() -> Self {
        Self {
            index: Vec::new(),
            entries: Vec::new(),
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    #[inline(always)]
    pub(super) fn find(&self, hash: u64, wanted: impl Fn(&K) -> bool) -> Option<&Entry<K>> {
        self.entries.get(self.number_of(hash, wanted)?)
    }

    #[inline(always)]
    fn number_of(&self, hash: u64, wanted: impl Fn(&K) -> bool) -> Option<usize> {
        let (mask, mut place) = (self.index.len().checked_sub(1)?, first_place(hash));
        loop {
            let number = usize::from(self.index[place & mask]);
            if wanted(&self.entries.get(number)?.0) {
                return Some(number);
            }
            std::hint::cold_path();
            place = place.wrapping_add(1);
        }
    }

    /// Adds an entry, in place of one with the `same` key.
    pub(super) fn put(
        &mut self,
        new: Entry<K>,
        hash: impl Fn(&K) -> u64,
        same: impl Fn(&K, &K) -> bool,
    ) {
        let new_hash = hash(&new.0);
        if let Some(number) = self.number_of(new_hash, |old| same(old, &new.0)) {
            return self.entries[number] = new;
        }
        if self.entries.len() == self.room() {
            self.make_room(&hash, new_hash);
        }
        self.point_to(self.entries.len(), new_hash);
        self.entries.push(new);
    }

    fn room(&self) -> usize {
        MAX_ENTRIES.min(self.index.len() / SPARSENESS)
    }

    /// Lets go of removed series, and near the limit of half the rest too. Then makes room for as
    /// many entries again as are left, which spreads the cost over them.
    fn make_room(&mut self, hash: impl Fn(&K) -> u64, random: u64) {
        self.entries.retain(|entry| !entry.1.is_stale());
        if self.entries.len() > MAX_ENTRIES / 8 * 7 {
            self.entries
                .retain(|entry| hash(&entry.0).wrapping_mul(random | 1) >> 63 == 0);
        }
        let kept = self.entries.len();
        let room = (kept * 2).clamp(4, MAX_ENTRIES).next_power_of_two();
        self.index = vec![VACANT; room * SPARSENESS];
        self.entries.shrink_to(self.room());
        self.entries.reserve_exact(self.room() - kept);
        for number in 0..kept {
            self.point_to(number, hash(&self.entries[number].0));
        }
    }

    fn point_to(&mut self, number: usize, hash: u64) {
        let (mask, mut place) = (self.index.len() - 1, first_place(hash));
        while self.index[place & mask] != VACANT {
            place = place.wrapping_add(1);
        }
        self.index[place & mask] = number as u16;
    }
}

/// Before masking. Without the mixing, some seeds would crowd keys that differ only at their end.
#[inline(always)]
fn first_place(hash: u64) -> usize {
    (hash.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32) as usize
}
