//! The readers' books of one histogram.

use std::time::Duration;

use super::buckets::Counts;
use super::cuts::Cuts;
use super::moments::Moments;
use super::part::Parts;
use super::snapshot::{HistogramSnapshot, Summary};
use crate::clock::saturating_nanos;
use crate::metric::Context;
use crate::metric::rates::Rates;

/// The window moves in this many steps, so a sample stays for five sixths of it at least.
const SLICES: u32 = 6;

/// Apart from the lanes, each sample's bucket is counted in one place: in a slice while it is
/// recent, then in `older`, and after a reset in `before_reset`.
pub(super) struct Ledger {
    /// The bounds, and for each the samples since the last reset that are at or below it. The list
    /// is empty until there are samples.
    cuts: &'static Cuts,
    within: Vec<u64>,
    since_reset: Moments,
    /// When the slice that takes new samples began.
    slice: Duration,
    /// The window's slices that have samples, oldest first, each with its start.
    slices: Vec<(Duration, Summary)>,
    older: Counts,
    before_reset: Option<Box<Summary>>,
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
            cuts: Cuts::none(),
            within: Vec::new(),
            since_reset: Moments::default(),
            slice: slice_start(now, context.window()).0,
            slices: Vec::new(),
            older: Counts::default(),
            before_reset: None,
            lanes: Vec::new(),
            rates: timer.then(|| Rates::new(now, 0.into())),
        }
    }

    /// Books whatever the tallies hold.
    pub(super) fn collect(&mut self, parts: &Parts) {
        parts.each(|tally| {
            if tally.is_empty() {
                return;
            }
            let mut within = vec![0; tally.cuts().all().len()];
            tally.add_within(&mut within);
            let news = tally.take();
            if !tally.cuts().is(self.cuts) {
                within = self.cuts.carry_over(&news.counts, tally.cuts(), &within);
            }
            self.book(news, within);
        });
    }

    fn book(&mut self, news: Summary, mut within: Vec<u64>) {
        for (new, old) in within.iter_mut().zip(&self.within) {
            *new = new.wrapping_add(*old);
        }
        self.within = within;
        self.since_reset.merge(&news.moments);
        (self.lanes.iter_mut().flatten()).for_each(|lane| lane.merge(&news));
        match self.slices.last_mut() {
            Some((start, slice)) if *start == self.slice => slice.merge(&news),
            _ => {
                self.slices.reserve_exact(1);
                self.slices.push((self.slice, news));
            }
        }
    }

    /// Collects, and then moves the window and the rate on to `now`.
    pub(super) fn update(&mut self, parts: &Parts, now: Duration, window: Duration) {
        self.collect(parts);
        self.slice = self.slice.max(slice_start(now, window).0);
        let is_past = |(start, _): &mut (Duration, _)| now >= start.saturating_add(window);
        for (_, slice) in self.slices.extract_if(.., is_past) {
            self.older = self.older.plus(&slice.counts);
        }
        let count = self.lifetime_count();
        if let Some(rates) = &mut self.rates {
            rates.advance(now, count.into());
        }
    }

    /// Forgets what was collected, except that pushers still get it.
    pub(super) fn reset(&mut self, now: Duration) {
        self.before_reset = Some(Box::new(self.lifetime()));
        (self.since_reset, self.older) = Default::default();
        self.within.clear();
        self.slices.clear();
        let count = self.lifetime_count();
        if let Some(rates) = &mut self.rates {
            *rates = Rates::new(now, count.into());
        }
    }

    pub(super) fn set_cuts(&mut self, cuts: &'static Cuts) {
        if self.since_reset.count > 0 {
            self.within = self.within_any(cuts);
        }
        self.cuts = cuts;
    }

    fn within_any(&self, cuts: &Cuts) -> Vec<u64> {
        cuts.carry_over(&self.summary().counts, self.cuts, &self.within)
    }

    /// Fills `within` for `cuts`, and gives the count and the sum. As a rule this only looks at the
    /// tallies, which takes a fraction of the time of collecting them.
    pub(super) fn peek(&mut self, parts: &Parts, cuts: &Cuts, within: &mut Vec<u64>) -> (u64, f64) {
        let (mut count, mut sum) = (self.since_reset.count, self.since_reset.sum);
        let mut same_cuts = self.cuts.is(cuts);
        within.clone_from(&self.within);
        within.resize(cuts.all().len(), 0);
        parts.each(|tally| {
            if !tally.is_empty() {
                same_cuts &= tally.cuts().is(cuts);
                tally.add_within(within);
                (count, sum) = (count.wrapping_add(tally.count()), sum + tally.sum());
            }
        });
        if !same_cuts {
            self.collect(parts);
            *within = self.within_any(cuts);
            (count, sum) = (self.since_reset.count, self.since_reset.sum);
        }
        (count, sum)
    }

    /// The samples since the last reset.
    fn summary(&self) -> Summary {
        let slices = self.slices.iter().map(|(_, slice)| &slice.counts);
        Summary {
            counts: Counts::sum(slices.chain([&self.older])),
            moments: self.since_reset,
        }
    }

    fn lifetime(&self) -> Summary {
        let mut lifetime = self.before_reset.as_deref().cloned().unwrap_or_default();
        lifetime.merge(&self.summary());
        lifetime
    }

    pub(super) fn lifetime_count(&self) -> u64 {
        let before = self.before_reset.as_ref();
        (before.map_or(0, |before| before.moments.count)).wrapping_add(self.since_reset.count)
    }

    pub(super) fn total(&self) -> HistogramSnapshot {
        self.snapshot(self.summary())
    }

    pub(super) fn total_and_recent(&self) -> (HistogramSnapshot, HistogramSnapshot) {
        let mut recent = Summary {
            counts: Counts::sum(self.slices.iter().map(|(_, slice)| &slice.counts)),
            moments: Moments::default(),
        };
        (self.slices.iter()).for_each(|(_, slice)| recent.moments.merge(&slice.moments));
        let total = Summary {
            counts: recent.counts.plus(&self.older),
            moments: self.since_reset,
        };
        (self.snapshot(total), self.snapshot(recent))
    }

    pub(super) fn rate_1m(&self, now: Duration) -> Option<f64> {
        self.rates
            .as_ref()
            .map(|rates| rates.snapshot(now, 0.0).rate_1m)
    }

    pub(super) fn take(&mut self, lane: usize) -> HistogramSnapshot {
        if lane >= self.lanes.len() {
            self.lanes.reserve_exact(lane + 1 - self.lanes.len());
            self.lanes.resize(lane + 1, None);
        }
        let taken = self.lanes[lane].replace(Summary::default());
        self.snapshot(taken.unwrap_or_else(|| self.lifetime()))
    }

    fn snapshot(&self, summary: Summary) -> HistogramSnapshot {
        HistogramSnapshot::new(summary, self.rates.is_some())
    }
}
