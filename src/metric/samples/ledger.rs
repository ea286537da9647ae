//! The readers' books of one histogram.

use std::collections::VecDeque;
use std::mem;
use std::time::Duration;

use super::buckets::{Counts, OCTAVES, PER_OCTAVE, number_of};
use super::moments::Moments;
use super::shard::Shard;
use super::snapshot::{HistogramSnapshot, Summary};
use crate::cells::PerThread;
use crate::clock::saturating_nanos;
use crate::metric::Context;
use crate::metric::rates::Rates;

/// The window moves in this many steps, so a sample stays for five sixths of it at least.
const SLICES: u32 = 6;

pub(super) struct Ledger {
    /// The shards' progress before they were last read.
    progress: u64,
    /// Everything that was ever collected.
    lifetime: Summary,
    /// The lifetime's counts at the last reset.
    baseline: Counts,
    since_reset: Moments,
    /// When the slice that takes new samples began.
    slice: Duration,
    /// The window's slices that have samples, oldest first, each with its start.
    slices: VecDeque<(Duration, Summary)>,
    /// What each pusher has yet to take, by the number of its lane.
    lanes: Vec<Option<Summary>>,
    /// Present for a timer, whose samples are nanoseconds.
    rates: Option<Rates>,
}

/// The start of the window's slice that holds `now`, and the length of a slice.
pub(crate) fn slice_start(now: Duration, window: Duration) -> (Duration, Duration) {
    let length = saturating_nanos(window / SLICES).max(1);
    (
        now - Duration::from_nanos(saturating_nanos(now) % length),
        Duration::from_nanos(length),
    )
}

impl Ledger {
    pub(super) fn new(context: &Context, timer: bool) -> Self {
        let now = context.clock.now();
        Self {
            progress: 0,
            lifetime: Summary::default(),
            baseline: Counts::default(),
            since_reset: Moments::default(),
            slice: slice_start(now, context.window()).0,
            slices: VecDeque::new(),
            lanes: Vec::new(),
            rates: timer.then(|| Rates::new(now, 0)),
        }
    }

    /// Books whatever the shards have gained.
    pub(super) fn collect(&mut self, shards: &PerThread<Shard>) {
        let progress = progress(shards);
        if mem::replace(&mut self.progress, progress) == progress {
            return;
        }
        let mut moments = Moments::default();
        shards
            .iter()
            .for_each(|shard| moments.merge(&shard.take_moments()));
        if moments.count == 0 {
            return;
        }
        // Buckets take longer to read, so by now they may hold more. What is over waits for the
        // next time, which keeps the count and the sum about the same samples.
        let likely = number_of(moments.min)..=number_of(moments.max);
        let counts = add_up(shards)
            .minus(&self.lifetime.counts)
            .thinned(moments.count, &likely);
        let news = Summary { counts, moments };

        self.lifetime.merge(&news);
        self.since_reset.merge(&news.moments);
        self.lanes
            .iter_mut()
            .flatten()
            .for_each(|lane| lane.merge(&news));
        match self.slices.back_mut() {
            Some((start, slice)) if *start == self.slice => slice.merge(&news),
            _ => self.slices.push_back((self.slice, news)),
        }
    }

    /// Collects, and then moves the window and the rate on to `now`.
    pub(super) fn update(&mut self, shards: &PerThread<Shard>, now: Duration, window: Duration) {
        self.collect(shards);
        self.slice = self.slice.max(slice_start(now, window).0);
        self.slices
            .retain(|(start, _)| now < start.saturating_add(window));
        if let Some(rates) = &mut self.rates {
            rates.advance(now, self.lifetime.moments.count);
        }
    }

    /// Forgets what was collected, except that pushers still get it.
    pub(super) fn reset(&mut self, now: Duration) {
        self.baseline = self.lifetime.counts.clone();
        self.since_reset = Moments::default();
        self.slices.clear();
        if let Some(rates) = &mut self.rates {
            *rates = Rates::new(now, self.lifetime.moments.count);
        }
    }

    pub(super) fn total(&self) -> HistogramSnapshot {
        let counts = self.lifetime.counts.minus(&self.baseline);
        self.snapshot(Summary {
            counts,
            moments: self.since_reset,
        })
    }

    pub(super) fn recent(&self) -> HistogramSnapshot {
        let mut recent = Summary::default();
        self.slices
            .iter()
            .for_each(|(_, slice)| recent.merge(slice));
        self.snapshot(recent)
    }

    pub(super) fn rate_1m(&self, now: Duration) -> Option<f64> {
        self.rates
            .as_ref()
            .map(|rates| rates.snapshot(now, 0).rate_1m)
    }

    pub(super) fn take(&mut self, lane: usize) -> HistogramSnapshot {
        if lane >= self.lanes.len() {
            self.lanes.reserve_exact(lane + 1 - self.lanes.len());
            self.lanes.resize(lane + 1, None);
        }
        let taken = self.lanes[lane].replace(Summary::default());
        self.snapshot(taken.unwrap_or_else(|| self.lifetime.clone()))
    }

    fn snapshot(&self, summary: Summary) -> HistogramSnapshot {
        HistogramSnapshot::new(summary, self.rates.is_some())
    }
}

pub(super) fn progress(shards: &PerThread<Shard>) -> u64 {
    let each = shards.iter().map(Shard::progress);
    each.fold(0, u64::wrapping_add)
}

fn add_up(shards: &PerThread<Shard>) -> Counts {
    let zeros = (0, shards.iter().map(Shard::zeros).sum());
    let octaves = (0..OCTAVES).filter_map(|octave| {
        let mut counts = None;
        shards
            .iter()
            .for_each(|shard| shard.add_octave_to(octave, &mut counts));
        Some((1 + octave * PER_OCTAVE..).zip(counts?))
    });
    std::iter::once(zeros).chain(octaves.flatten()).collect()
}
