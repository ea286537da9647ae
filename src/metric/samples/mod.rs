//! The storage behind histograms and timers.
//!
//! Each writing thread has a [`Shard`] that only grows. Readers take turns at a [`Ledger`], which
//! finds what is new in the shards and books it to everyone who wants it: the total since the last
//! reset, the recent window, and each pusher's period. Writers never wait for the ledger.

mod buckets;
mod ledger;
mod moments;
mod shard;
mod snapshot;
mod tally;

use std::time::Duration;

use super::number::finite;
use super::{Cause, Context, Raw};
use crate::cells::PerThread;
use crate::sync::{Busy, Lock};
use ledger::Ledger;
use shard::Shard;

pub(crate) use ledger::slice_start;
pub use snapshot::HistogramSnapshot;
pub(super) use snapshot::{NUMBER_FIELDS, TIME_FIELDS};

const NANOS_PER_SECOND: u64 = 1_000_000_000;

/// From here on an `f64` cannot hold every whole number.
const WIDE: u64 = 1 << 53;

pub(crate) struct Samples {
    shards: PerThread<Shard>,
    ledger: Box<Lock<Ledger>>,
}

impl Samples {
    pub(super) fn of_numbers(context: &Context) -> Self {
        Self::new(Ledger::new(context, false))
    }

    /// Durations are stored as nanoseconds.
    pub(super) fn of_durations(context: &Context) -> Self {
        Self::new(Ledger::new(context, true))
    }

    fn new(ledger: Ledger) -> Self {
        Self {
            shards: PerThread::new(),
            ledger: Box::new(Lock::new(ledger)),
        }
    }

    /// The usual case: false, with nothing done, if [`record`](Self::record) is needed.
    #[inline(always)]
    pub(super) fn try_record(&self, sample: Raw) -> bool {
        match sample {
            Raw::Whole(n) => self.try_record_whole(n),
            Raw::Real(x) => self.try_record_in_shard(x, true),
            Raw::Span(span) => {
                span.as_secs() < WIDE / NANOS_PER_SECOND
                    && self.try_record_whole(
                        span.as_secs() * NANOS_PER_SECOND + u64::from(span.subsec_nanos()),
                    )
            }
        }
    }

    #[inline(always)]
    pub(super) fn try_record_whole(&self, n: u64) -> bool {
        // Signed, because that conversion is one instruction. What turns negative is out of range.
        self.try_record_in_shard(n.cast_signed() as f64, false)
    }

    #[inline(always)]
    fn try_record_in_shard(&self, x: f64, fractional: bool) -> bool {
        let Some(shard) = self.shards.own() else {
            return false;
        };
        shard.try_record(x, fractional)
    }

    /// Records `sample` as often as `times` says, in constant time.
    pub(super) fn record(&self, sample: Raw, times: u64) -> Result<(), Cause> {
        if self.shards.is_closed() {
            return Err(Cause::Removed);
        }
        let (x, whole) = match sample {
            Raw::Whole(n) => (n as f64, Some(n)),
            Raw::Real(x) if finite(x)? < 0.0 => return Err(Cause::Negative),
            Raw::Real(x) => (x + 0.0, None), // adding zero turns -0 into 0
            Raw::Span(span) => (span.as_nanos() as f64, span.as_nanos().try_into().ok()),
        };
        if let Some(shard) = self.shards.own().filter(|shard| shard.has_room_for(x)) {
            shard.record(x, whole, times);
        } else {
            let busy = Busy::try_enter().ok_or(Cause::Reentrant)?;
            self.shards
                .with_own(&busy, |shard| shard.record(x, whole, times));
        }
        Ok(())
    }

    /// The samples since the last reset, those of the recent window, and a timer's rate.
    pub(super) fn read(
        &self,
        context: &Context,
    ) -> (HistogramSnapshot, HistogramSnapshot, Option<f64>) {
        let mut ledger = self.ledger.lock();
        let now = context.clock.now();
        ledger.update(&self.shards, now, context.window());
        (ledger.total(), ledger.recent(), ledger.rate_1m(now))
    }

    pub(super) fn total(&self) -> HistogramSnapshot {
        let mut ledger = self.ledger.lock();
        ledger.collect(&self.shards);
        ledger.total()
    }

    pub(super) fn tick(&self, now: Duration, context: &Context) {
        self.ledger
            .lock()
            .update(&self.shards, now, context.window());
    }

    pub(super) fn reset(&self, context: &Context) {
        let mut ledger = self.ledger.lock();
        ledger.collect(&self.shards);
        ledger.reset(context.clock.now());
    }

    /// The samples since the last call for this `lane`, or for the first call all there ever were.
    pub(crate) fn take(&self, lane: usize) -> HistogramSnapshot {
        let mut ledger = self.ledger.lock();
        ledger.collect(&self.shards);
        ledger.take(lane)
    }

    /// A number that changes with each sample.
    pub(super) fn progress(&self) -> u64 {
        ledger::progress(&self.shards)
    }

    pub(super) fn close(&self) {
        self.shards.close();
    }
}
