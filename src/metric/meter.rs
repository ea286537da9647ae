//! The meter.

use std::time::Duration;

use super::handle::handle;
use super::rates::Rates;
use super::{Amount, Raw, Reading, Total, Update};
use crate::clock::Clock;
use crate::sync::Lock;

handle! {
    /// A counter with rates. Marking it costs what a counter does: the clock is read elsewhere.
    ///
    /// ```
    /// use std::time::Duration;
    /// use oneup_metrics::{ManualClock, Registry};
    ///
    /// let clock = ManualClock::new();
    /// let registry = Registry::with_clock(&clock);
    /// let meter = registry.meter("requests")?;
    /// meter.add(50);
    /// clock.advance(Duration::from_secs(5));
    /// assert_eq!(meter.snapshot().current_rate, 10.0);
    /// # Ok::<(), oneup_metrics::Error>(())
    /// ```
    Meter
}

/// A meter's count, and its rates in events a second.
///
/// The weighted rates start from the rate up to the end of the first whole five-second tick. Each
/// later tick moves them towards its own rate by `1 - e^(-5 s / window)`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct MeterSnapshot {
    /// Events since the meter was made or reset, rounded down.
    pub count: u64,
    /// The events since then, over that time.
    pub mean_rate: f64,
    /// The rate of the last whole tick.
    pub current_rate: f64,
    /// Weighted over one minute.
    pub rate_1m: f64,
    /// Weighted over five minutes.
    pub rate_5m: f64,
    /// Weighted over fifteen minutes.
    pub rate_15m: f64,
    /// Weighted over an hour.
    pub rate_1h: f64,
    /// Weighted over a day.
    pub rate_1d: f64,
}

impl Meter {
    /// Counts one event. Wait-free after this thread's first update.
    #[inline]
    pub fn mark(&self) {
        self.add(1);
    }

    /// Counts `events` events. Wait-free after this thread's first update.
    #[inline]
    pub fn add(&self, events: u64) {
        self.0.add(events);
    }

    /// Counts an amount with a fraction, as [`Counter::add_f64`](crate::Counter::add_f64) does.
    #[inline]
    pub fn add_f64(&self, amount: f64) {
        self.0.update(Update::Add(Raw::Real(amount)));
    }

    /// The count, as [`Counter::value`](crate::Counter::value) gives it.
    pub fn value(&self) -> u64 {
        self.0.amount().whole
    }

    /// As [`value`](Self::value), with the fraction.
    pub fn value_f64(&self) -> f64 {
        self.0.amount().as_f64()
    }

    /// The count and the rates. It may block on another reader, never on a writer.
    pub fn snapshot(&self) -> MeterSnapshot {
        match self.0.read() {
            Reading::Meter(_, snapshot) => snapshot,
            _ => MeterSnapshot::default(),
        }
    }
}

/// A meter's storage.
pub(crate) struct Metered {
    pub(super) total: Total,
    /// With the events up to the last reset.
    rates: Lock<(Rates, Amount)>,
}

impl Metered {
    pub(super) fn new(now: Duration) -> Self {
        let rates = Lock::new((Rates::new(now, Amount::ZERO), Amount::ZERO));
        let total = Total::new();
        Self { total, rates }
    }

    /// The value, and all events ever. Those in the first reading of an outside total are left out,
    /// since nobody knows when they happened.
    fn value_and_events(&self) -> (Amount, Amount) {
        let account = self.total.account();
        let undated = account.first_reading.map(|first| first.added);
        (
            account.value,
            account.growth.since(undated.unwrap_or_default()),
        )
    }

    pub(super) fn read(&self, clock: &Clock) -> Reading {
        let (rates, before_reset) = &mut *self.rates.lock();
        let (now, (value, events)) = (clock.now(), self.value_and_events());
        rates.advance(now, events);
        let snapshot = MeterSnapshot {
            count: value.whole,
            ..rates.snapshot(now, events.since(*before_reset).as_f64())
        };
        Reading::Meter(value.value(), snapshot)
    }

    pub(super) fn tick(&self, now: Duration) {
        let rates = &mut self.rates.lock().0;
        rates.advance(now, self.value_and_events().1);
    }

    pub(super) fn reset(&self, clock: &Clock) {
        let mut rates = self.rates.lock();
        self.total.reset();
        let events = self.value_and_events().1;
        *rates = (Rates::new(clock.now(), events), events);
    }
}
