//! The running sums and extremes of one writer's round of samples.

use super::WIDE;
use super::moments::Moments;
use crate::sync::{AtomicBool, AtomicU64, Relaxed};

/// What a sample adds to the sums at most, so that its square is finite too.
const SUMMAND_LIMIT: f64 = 1e100;

/// A batch is summed in this many independent parts, which the compiler turns into vectors.
const LANES: usize = 4;

/// Covers a writer's samples after its `from`th, up to its `to`th.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub from: u64,
    pub to: u64,
    /// Whether any sample was given as a float.
    pub fractional: bool,
    sum: f64,
    /// The sums of the distances from `first`, and of their squares. Measuring from a sample keeps
    /// a narrow spread far from zero from cancelling out.
    drift: f64,
    squares: f64,
    first: f64,
    min: f64,
    max: f64,
    /// The least and the greatest integer that is too wide for an `f64`, or zeros.
    wide: (u64, u64),
}

/// A [`Tally`] that one thread writes and others read. `Relaxed`: its owner orders the accesses.
#[derive(Default)]
pub(super) struct SharedTally {
    counts: [AtomicU64; 4],
    floats: [AtomicU64; 6],
    fractional: AtomicBool,
}

impl Tally {
    /// No samples yet, after the `count`th.
    pub(super) fn empty(count: u64) -> Self {
        Self {
            from: count,
            to: count,
            ..Self::default()
        }
    }

    /// Adds a finite `x` that is not negative. `whole` is its exact value, if it is an integer.
    pub(super) fn add(&mut self, x: f64, whole: Option<u64>, times: u64) {
        let summand = x.min(SUMMAND_LIMIT);
        if self.to == self.from {
            (self.first, self.min, self.max) = (summand, x, x);
        }
        let distance = summand - self.first;
        self.to = self.to.wrapping_add(times);
        self.sum += summand * times as f64;
        self.drift += distance * times as f64;
        self.squares += distance * distance * times as f64;
        (self.min, self.max) = (self.min.min(x), self.max.max(x));
        self.fractional |= whole.is_none();
        if let Some(n) = whole.filter(|&n| n >= WIDE) {
            let (min, max) = self.wide;
            self.wide = (if min == 0 { n } else { n.min(min) }, n.max(max));
        }
    }

    /// Adds the floats whose bits are in `batch`, to a tally that is not empty. Each is zero or
    /// within the buckets' range, and none stands for an integer that it cannot hold.
    #[inline(always)]
    pub(super) fn add_batch(&mut self, batch: &[AtomicU64]) {
        let (whole_rows, rest) = batch.as_chunks::<LANES>();
        let lanes = Lanes::of(whole_rows, self.first);
        for lane in 0..LANES {
            self.sum += lanes.sum[lane];
            self.drift += lanes.drift[lane];
            self.squares += lanes.squares[lane];
            self.min = lesser(self.min, lanes.min[lane]);
            self.max = greater(self.max, lanes.max[lane]);
        }
        self.to = self.to.wrapping_add((batch.len() - rest.len()) as u64);
        for bits in rest {
            self.add(float(bits), Some(0), 1);
        }
    }

    /// What this holds beyond an `earlier` copy of the same round.
    pub(super) fn since(&self, earlier: &Self) -> Moments {
        let count = self.to.wrapping_sub(earlier.to);
        if count == 0 {
            return Moments::default();
        }
        // The two sums may have been added up in different orders, and so rounded differently.
        let (n, sum) = (count as f64, (self.sum - earlier.sum).max(0.0));
        let drift = self.drift - earlier.drift;
        let mut moments = Moments {
            count,
            sum,
            spread: (self.squares - earlier.squares - drift * drift / n).max(0.0),
            min: self.min,
            max: self.max,
            mean: self.first + drift / n,
            wide: Some(self.wide).filter(|&(min, _)| min > 0),
            fractional: self.fractional,
        };
        if earlier.to != earlier.from {
            // These samples came between the earlier read and its request: as a rule one or two.
            // The round's extremes are theirs only if they moved them; otherwise their mean stands
            // in, which for one sample is its value.
            let mean = moments.mean.max(self.min).min(self.max);
            if self.min >= earlier.min {
                moments.min = mean;
            }
            if self.max <= earlier.max {
                moments.max = mean;
            }
        }
        moments
    }
}

struct Lanes {
    sum: [f64; LANES],
    drift: [f64; LANES],
    squares: [f64; LANES],
    min: [f64; LANES],
    max: [f64; LANES],
}

impl Lanes {
    /// Not inlined: beside the code that adds the lanes up, they do not stay in vectors.
    #[inline(never)]
    fn of(rows: &[[AtomicU64; LANES]], first: f64) -> Self {
        let mut lanes = Self {
            sum: [0.0; LANES],
            drift: [0.0; LANES],
            squares: [0.0; LANES],
            min: [f64::INFINITY; LANES],
            max: [0.0; LANES],
        };
        for row in rows {
            for (lane, x) in row.each_ref().map(float).into_iter().enumerate() {
                let distance = x - first;
                lanes.sum[lane] += x;
                lanes.drift[lane] += distance;
                lanes.squares[lane] += distance * distance;
                lanes.min[lane] = lesser(lanes.min[lane], x);
                lanes.max[lane] = greater(lanes.max[lane], x);
            }
        }
        lanes
    }
}

// One instruction each, where `f64::min` and `max` take several to mind NaN.
#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn greater(a: f64, b: f64) -> f64 {
    if a > b { a } else { b }
}

#[inline(always)]
fn float(bits: &AtomicU64) -> f64 {
    f64::from_bits(bits.load(Relaxed))
}

impl SharedTally {
    #[inline(always)]
    pub(super) fn read(&self) -> Tally {
        let [from, to, wide_min, wide_max] = self.counts.each_ref().map(|n| n.load(Relaxed));
        let [sum, drift, squares, first, min, max] = self.floats.each_ref().map(float);
        Tally {
            from,
            to,
            fractional: self.fractional.load(Relaxed),
            sum,
            drift,
            squares,
            first,
            min,
            max,
            wide: (wide_min, wide_max),
        }
    }

    #[inline(always)]
    pub(super) fn write(&self, t: &Tally) {
        for (cell, n) in self.counts.iter().zip([t.from, t.to, t.wide.0, t.wide.1]) {
            cell.store(n, Relaxed);
        }
        let floats = [t.sum, t.drift, t.squares, t.first, t.min, t.max];
        for (cell, x) in self.floats.iter().zip(floats) {
            cell.store(x.to_bits(), Relaxed);
        }
        self.fractional.store(t.fractional, Relaxed);
    }
}
