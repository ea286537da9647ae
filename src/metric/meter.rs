//! The meter.

use super::handle::handle;
use super::{CountRef, Reading};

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
    /// Events since the meter was made or reset.
    pub count: u64,
    /// `count` over the time since then.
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

    /// The count over all threads since the last reset. Lock-free.
    pub fn value(&self) -> u64 {
        self.0.count().map_or(0, CountRef::value)
    }

    /// The count and the rates. It may block on another reader, never on a writer.
    pub fn snapshot(&self) -> MeterSnapshot {
        match self.0.read() {
            Reading::Meter(snapshot) => snapshot,
            _ => MeterSnapshot::default(),
        }
    }
}
