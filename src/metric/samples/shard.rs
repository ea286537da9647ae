//! One thread's part of a histogram.
//!
//! Buckets only grow, so a reader finds what is new by subtraction. That does not work for a
//! minimum or a maximum, and loses small samples behind a huge one in a sum. Those are therefore
//! kept for one *round* at a time. Having read a round, the reader asks for a new one; with its
//! next sample the writer sets the old round aside and starts afresh. So each read gets the exact
//! statistics of the samples since the last, and neither side waits for the other.
//!
//! A sample is only counted in its bucket and noted in a *batch*. The writer adds a full batch to
//! the round's [`Tally`], which takes a fraction of the time of adding each sample alone. A reader
//! does the same with its own copy of a part-filled batch, so nothing waits to be flushed.
//!
//! [`State`] is the version of a sequence lock. The tally exists twice and the writer fills the copy
//! that the state does not point to, so a writer that is stopped halfway holds up no reader.

use super::WIDE;
use super::buckets::{self, OCTAVES, PER_OCTAVE};
use super::moments::Moments;
use super::tally::{SharedTally, Tally};
use crate::cells::{bump, zeroed};
use crate::sync::{
    Acquire, AtomicBool, AtomicU64, Lock, OnceBox, Relaxed, Release, fence, spin_loop,
};

const BATCH: usize = if cfg!(oneup_loom) { 2 } else { 64 };

/// The octaves up to half of `WIDE`.
const NARROW_OCTAVES: usize = OCTAVES - 1 - WIDE.leading_zeros() as usize - 1;

/// Aligned, so that it shares no cache line with another thread's.
#[repr(align(64))]
struct Octave([AtomicU64; PER_OCTAVE]);

/// What the writer publishes, in one word that only grows. From the lowest bit: the length of the
/// batch in a byte, whether it holds a float, and how many tallies there have been.
#[derive(Clone, Copy)]
struct State(u64);

/// The fields of the hot path come first.
#[repr(C)]
pub(super) struct Shard {
    state: AtomicU64,
    wants_round: AtomicBool,
    zeros: AtomicU64,
    /// The bits of the samples that follow those of the open round's tally.
    batch: [AtomicU64; BATCH],
    octaves: [OnceBox<Octave>; OCTAVES],
    open: [SharedTally; 2],
    /// The round before. It stays as it is until the reader, having read it, asks for another.
    closed: SharedTally,
    /// The open round as the reader last saw it. The writer never takes this lock.
    seen: Lock<Tally>,
}

impl State {
    const FRACTIONAL: u64 = 1 << 8;
    const TALLY: u64 = 1 << 9;

    #[inline(always)]
    fn length(self) -> usize {
        usize::from(self.0 as u8).min(BATCH)
    }

    #[inline(always)]
    fn tallies(self) -> u64 {
        self.0 / Self::TALLY
    }

    #[inline(always)]
    fn copy(self) -> usize {
        self.tallies() as usize % 2
    }

    #[inline(always)]
    fn after_sample(self, fractional: bool) -> Self {
        Self((self.0 + 1) | if fractional { Self::FRACTIONAL } else { 0 })
    }

    #[inline(always)]
    fn after_tally(self) -> Self {
        Self((self.0 | (Self::TALLY - 1)).wrapping_add(1))
    }
}

impl Default for Shard {
    fn default() -> Self {
        Self {
            state: AtomicU64::new(0),
            wants_round: AtomicBool::new(true),
            zeros: AtomicU64::new(0),
            batch: zeroed(),
            octaves: std::array::from_fn(|_| OnceBox::new()),
            open: Default::default(),
            closed: SharedTally::default(),
            seen: Lock::default(),
        }
    }
}

/// The writer's side.
impl Shard {
    /// The usual case. False, with nothing done, for a sample that is out of range or invalid, for
    /// a new octave and for a new round.
    #[inline(always)]
    pub(super) fn try_record(&self, x: f64, fractional: bool) -> bool {
        let position = buckets::position(x);
        // An integer that may have been rounded is out of range too.
        let octaves = &self.octaves[..if fractional { OCTAVES } else { NARROW_OCTAVES }];
        let bucket = match octaves.get(position / PER_OCTAVE).and_then(OnceBox::get) {
            Some(octave) => &octave.0[position % PER_OCTAVE],
            None => {
                std::hint::cold_path();
                if x.to_bits() != 0 {
                    return false;
                }
                &self.zeros
            }
        };
        // Relaxed: `record` looks again. A sample that misses the request joins the old round.
        if self.wants_round.load(Relaxed) {
            return false;
        }
        bump(bucket, 1);
        let state = self.own_state();
        // Release: who sees an old batch overwritten sees the state that gave it up.
        self.batch[state.0 as usize % BATCH].store(x.to_bits(), Release);
        let state = state.after_sample(fractional);
        self.state.store(state.0, Release); // publishes the sample
        if state.0.is_multiple_of(BATCH as u64) {
            self.tally_full_batch();
        }
        true
    }

    /// This allocates nothing.
    #[cold]
    #[inline(never)]
    fn tally_full_batch(&self) {
        self.publish(&self.tally(self.own_state(), BATCH));
    }

    /// Whether [`record`](Self::record) would allocate nothing.
    pub(super) fn has_room_for(&self, x: f64) -> bool {
        let position = buckets::number_of(x).checked_sub(1);
        position.is_none_or(|position| self.octaves[position / PER_OCTAVE].get().is_some())
    }

    /// Records a finite `x` that is not negative. `whole` is its exact value, if it is an integer.
    pub(super) fn record(&self, x: f64, whole: Option<u64>, times: u64) {
        if times == 0 {
            return;
        }
        let bucket = buckets::number_of(x)
            .checked_sub(1)
            .map_or(&self.zeros, |position| {
                let octave = &self.octaves[position / PER_OCTAVE];
                &octave.get_or_init(|| Box::new(Octave(zeroed()))).0[position % PER_OCTAVE]
            });
        let mut tally = self.tally_at(self.own_state());
        // Acquire: the reader is done with `closed` before it is overwritten.
        if self.wants_round.load(Acquire) {
            // The state publishes both, before the reader can ask again.
            self.wants_round.store(false, Relaxed);
            self.closed.write(&tally);
            tally = Tally::empty(tally.to);
        }
        tally.add(x, whole, times);
        bump(bucket, times);
        self.publish(&tally);
    }

    /// Replaces the open round's tally and its batch by a `tally` that covers both.
    #[inline(always)]
    fn publish(&self, tally: &Tally) {
        let state = self.own_state().after_tally();
        fence(Release); // who sees this copy overwritten sees the state that gave it up
        self.open[state.copy()].write(tally);
        self.state.store(state.0, Release); // publishes the copy
    }

    #[inline(always)]
    fn own_state(&self) -> State {
        State(self.state.load(Relaxed)) // only the writer changes it
    }
}

/// Both sides.
impl Shard {
    /// The open round, its batch included.
    fn tally_at(&self, state: State) -> Tally {
        self.tally(state, state.length())
    }

    #[inline(always)]
    fn tally(&self, state: State, length: usize) -> Tally {
        let mut tally = self.open[state.copy()].read();
        tally.add_batch(&self.batch[..length]);
        tally.fractional |= state.0 & State::FRACTIONAL != 0;
        tally
    }
}

/// The reader's side.
impl Shard {
    /// A number that grows with each sample.
    pub(super) fn progress(&self) -> u64 {
        self.state.load(Acquire) // a later read of the round sees at least as much
    }

    pub(super) fn zeros(&self) -> u64 {
        self.zeros.load(Relaxed) // a bucket only grows, and publishes nothing
    }

    pub(super) fn add_octave_to(&self, octave: usize, counts: &mut Option<[u64; PER_OCTAVE]>) {
        if let Some(Octave(buckets)) = self.octaves[octave].get() {
            for (count, bucket) in counts
                .get_or_insert([0; PER_OCTAVE])
                .iter_mut()
                .zip(buckets)
            {
                *count += bucket.load(Relaxed); // as for `zeros`
            }
        }
    }

    /// The statistics of the samples since the last call, whose buckets are then visible too.
    /// Lock-free with respect to the writer.
    pub(super) fn take_moments(&self) -> Moments {
        let mut seen = self.seen.lock();
        let open = self.read_open_round();
        let mut news = Moments::default();
        if open.from != seen.from {
            news = self.closed.read().since(&seen);
            *seen = Tally::empty(open.from);
        }
        if open.to != seen.to {
            news.merge(&open.since(&seen));
            if seen.to == seen.from {
                self.wants_round.store(true, Release); // once a round; pairs with `record`
            }
            *seen = open;
        }
        news
    }

    fn read_open_round(&self) -> Tally {
        loop {
            let state = State(self.state.load(Acquire)); // with all that it publishes
            let tally = self.tally_at(state);
            fence(Acquire); // pairs with the writer's releases: a torn copy fails the check below
            if State(self.state.load(Relaxed)).tallies() == state.tallies() {
                return tally;
            }
            spin_loop();
        }
    }
}
