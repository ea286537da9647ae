//! One thread's part of a histogram.
//!
//! Buckets only grow, so a reader finds what is new by subtraction. That does not work for a
//! minimum or a maximum, and loses small samples behind a huge one in a sum. Those are therefore
//! kept for one *round* at a time. Having read a round, the reader asks for a new one; with its
//! next sample the writer sets the old round aside and starts afresh. So each read gets the exact
//! statistics of the samples since the last, and neither side waits for the other.
//!
//! `count` is the version of a sequence lock. The sums exist twice and each sample writes the copy
//! that `count` does not point to, so a writer that is stopped halfway holds up no reader.

use super::WIDE;
use super::buckets::{self, OCTAVES, PER_OCTAVE};
use super::moments::Moments;
use crate::cells::{bump, zeroed};
use crate::sync::{
    Acquire, AtomicBool, AtomicU64, Lock, OnceBox, Relaxed, Release, fence, spin_loop,
};

/// What a sample adds to the sums at most, so that its square is finite too.
const SUMMAND_LIMIT: f64 = 1e100;

/// The octaves up to half of `WIDE`.
const NARROW_OCTAVES: usize = OCTAVES - 1 - WIDE.leading_zeros() as usize - 1;

/// Aligned, so that it shares no cache line with another thread's.
#[repr(align(64))]
struct Octave([AtomicU64; PER_OCTAVE]);

/// An `f64` with one writer. `Relaxed`: the sequence lock orders it.
#[derive(Default)]
struct Float(AtomicU64);

/// Each sum has two copies, indexed by the parity of the count.
#[derive(Default)]
#[repr(C)]
struct Round {
    sum: [Float; 2],
    /// The sums of the distances from `first`, and of their squares. Measuring from a sample keeps
    /// a narrow spread far from zero from cancelling out.
    drift: [Float; 2],
    squares: [Float; 2],
    first: Float,
    min: Float,
    max: Float,
    fractional: AtomicBool,
    /// Both 0 until there is an integer too wide for an `f64`.
    wide_min: AtomicU64,
    wide_max: AtomicU64,
}

/// The fields of the hot path come first.
#[repr(C)]
pub(super) struct Shard {
    /// All samples ever.
    count: AtomicU64,
    wants_round: AtomicBool,
    open: Round,
    /// The count before the open round's first sample.
    opened_at: AtomicU64,
    /// The round before. It stays as it is until the reader, having read it, asks for another.
    closed: Round,
    zeros: AtomicU64,
    octaves: [OnceBox<Octave>; OCTAVES],
    /// The open round as the reader last saw it. The writer never takes this lock.
    seen: Lock<Tally>,
}

/// A copy of a round that covers the samples after `from`, up to `to`.
#[derive(Clone, Copy, Default)]
struct Tally {
    from: u64,
    to: u64,
    sum: f64,
    drift: f64,
    squares: f64,
    first: f64,
    min: f64,
    max: f64,
    wide: (u64, u64),
    fractional: bool,
}

impl Default for Shard {
    fn default() -> Self {
        Self {
            count: AtomicU64::new(0),
            open: Round::default(),
            wants_round: AtomicBool::new(true),
            opened_at: AtomicU64::new(0),
            closed: Round::default(),
            zeros: AtomicU64::new(0),
            octaves: std::array::from_fn(|_| OnceBox::new()),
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
        let Some(octave) = octaves.get(position / PER_OCTAVE).and_then(OnceBox::get) else {
            return x == 0.0 && self.record_zero(fractional);
        };
        // Relaxed: `record` looks again. A sample that misses the request joins the old round.
        if self.wants_round.load(Relaxed) {
            return false;
        }
        if fractional {
            self.open.fractional.store(true, Relaxed);
        }
        self.tally(x, x, &octave.0[position % PER_OCTAVE], 1);
        true
    }

    /// Zero has no octave, but is too common to go the long way round. This allocates nothing.
    #[cold]
    #[inline(never)]
    fn record_zero(&self, fractional: bool) -> bool {
        self.record(0.0, (!fractional).then_some(0), 1);
        true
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
        let summand = x.min(SUMMAND_LIMIT);
        // Acquire: the reader is done with `closed` before it is overwritten.
        if self.wants_round.load(Acquire) {
            self.start_round(x, summand);
        }
        match whole {
            None => self.open.fractional.store(true, Relaxed),
            Some(n) if n >= WIDE => {
                let (min, max) = (
                    self.open.wide_min.load(Relaxed),
                    self.open.wide_max.load(Relaxed),
                );
                self.open
                    .wide_min
                    .store(if min == 0 { n } else { n.min(min) }, Relaxed);
                self.open.wide_max.store(n.max(max), Relaxed);
            }
            Some(_) => {}
        }
        self.tally(x, summand, bucket, (times - 1) | 1);
        if times.is_multiple_of(2) {
            self.tally(x, summand, bucket, 1);
        }
    }

    fn start_round(&self, x: f64, summand: f64) {
        let count = self.count.load(Relaxed);
        self.wants_round.store(false, Relaxed); // published by the count, before the next request
        self.closed.write(&self.open.read(0, count));
        self.opened_at.store(count, Release); // publishes `closed`
        fence(Release); // who sees any of the new round sees that it is new
        self.open.write(&Tally {
            to: count,
            first: summand,
            min: x,
            max: x,
            ..Tally::default()
        });
    }

    /// `times` is odd, so that the count comes to point to the other copy of the sums.
    #[inline(always)]
    fn tally(&self, x: f64, summand: f64, bucket: &AtomicU64, times: u64) {
        let (open, count) = (&self.open, self.count.load(Relaxed));
        let (old, new) = (count as usize & 1, count.wrapping_add(times) as usize & 1);
        let distance = summand - open.first.get();
        let sum = open.sum[old].get() + summand * times as f64;
        let drift = open.drift[old].get() + distance * times as f64;
        let squares = open.squares[old].get() + distance * distance * times as f64;
        fence(Release); // who sees this copy overwritten sees the count that gave it up
        open.sum[new].set(sum);
        open.drift[new].set(drift);
        open.squares[new].set(squares);
        // As integers, the bits of floats that are not negative sort as the floats do.
        if x.to_bits() < open.min.0.load(Relaxed) {
            std::hint::cold_path();
            open.min.set(x);
        }
        if x.to_bits() > open.max.0.load(Relaxed) {
            std::hint::cold_path();
            open.max.set(x);
        }
        bump(bucket, times);
        self.count.store(count.wrapping_add(times), Release); // publishes the sample
    }
}

/// The reader's side.
impl Shard {
    /// Samples that are wholly recorded.
    pub(super) fn count(&self) -> u64 {
        self.count.load(Acquire) // their buckets are visible too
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

    /// The statistics of the samples since the last call. Lock-free with respect to the writer.
    pub(super) fn take_moments(&self) -> Moments {
        let mut seen = self.seen.lock();
        let open = self.read_open_round();
        let mut news = Moments::default();
        if open.from != seen.from {
            news = self.closed.read(seen.from, open.from).since(&seen);
            *seen = Tally {
                from: open.from,
                to: open.from,
                ..Tally::default()
            };
        }
        if open.to > seen.to {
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
            // Acquire: these publish the last sample and the closed round.
            let (from, to) = (self.opened_at.load(Acquire), self.count.load(Acquire));
            let tally = self.open.read(from, to);
            fence(Acquire); // pairs with the writer's fences: a torn copy fails the check below
            if (self.opened_at.load(Relaxed), self.count.load(Relaxed)) == (from, to) {
                return tally;
            }
            spin_loop();
        }
    }
}

impl Round {
    fn read(&self, from: u64, to: u64) -> Tally {
        let copy = to as usize & 1;
        Tally {
            from,
            to,
            sum: self.sum[copy].get(),
            drift: self.drift[copy].get(),
            squares: self.squares[copy].get(),
            fractional: self.fractional.load(Relaxed),
            first: self.first.get(),
            min: self.min.get(),
            max: self.max.get(),
            wide: (self.wide_min.load(Relaxed), self.wide_max.load(Relaxed)),
        }
    }

    fn write(&self, tally: &Tally) {
        let copy = tally.to as usize & 1;
        self.sum[copy].set(tally.sum);
        self.drift[copy].set(tally.drift);
        self.squares[copy].set(tally.squares);
        self.fractional.store(tally.fractional, Relaxed);
        self.first.set(tally.first);
        self.min.set(tally.min);
        self.max.set(tally.max);
        self.wide_min.store(tally.wide.0, Relaxed);
        self.wide_max.store(tally.wide.1, Relaxed);
    }
}

impl Tally {
    /// What this holds beyond an `earlier` copy of the same round.
    fn since(&self, earlier: &Self) -> Moments {
        let count = self.to - earlier.to;
        if count == 0 {
            return Moments::default();
        }
        let (n, sum) = (count as f64, self.sum - earlier.sum);
        let drift = self.drift - earlier.drift;
        let spread = (self.squares - earlier.squares - drift * drift / n).max(0.0);
        let wide = Some(self.wide).filter(|&(min, max)| 0 < min && min <= max);
        let mut moments = Moments {
            count,
            sum,
            spread,
            min: self.min,
            max: self.max,
            mean: self.first + drift / n,
            wide,
            fractional: self.fractional,
        };
        if earlier.to > earlier.from {
            // These samples came between the earlier read and its request: as a rule one or two.
            // The round's extremes are theirs only if they moved them; otherwise their mean stands
            // in, which for one sample is its value.
            let mean = moments.mean.max(self.min).min(self.max);
            moments.min = if self.min < earlier.min {
                self.min
            } else {
                mean
            };
            moments.max = if self.max > earlier.max {
                self.max
            } else {
                mean
            };
        }
        moments
    }
}

impl Float {
    #[inline(always)]
    fn get(&self) -> f64 {
        f64::from_bits(self.0.load(Relaxed))
    }

    #[inline(always)]
    fn set(&self, x: f64) {
        self.0.store(x.to_bits(), Relaxed);
    }
}
