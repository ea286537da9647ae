//! The gauge.

use crossbeam_utils::CachePadded;

use super::handle::handle;
use super::number::finite;
use super::{Cause, Number, Raw, Reading, UserFn};
use crate::sync::{Acquire, AtomicBool, AtomicU64, Lock, Relaxed, Release, unique_id};

handle! {
    /// A value that goes up and down. All threads share one atomic, so it is always exact.
    ///
    /// ```
    /// let active = oneup_metrics::Registry::new().gauge("connections.active")?;
    /// let connection = active.track();
    /// assert_eq!(active.value(), 1.0);
    /// drop(connection);
    /// assert_eq!(active.value(), 0.0);
    /// # Ok::<(), oneup_metrics::Error>(())
    /// ```
    Gauge
}

/// Keeps a [`Gauge`] one higher until it is dropped.
#[derive(Debug)]
#[must_use = "the gauge goes back down when the guard is dropped"]
pub struct GaugeGuard(Gauge);

impl Gauge {
    /// Sets the value. NaN and infinity are dropped and counted. Wait-free.
    #[inline]
    pub fn set(&self, value: impl Number) {
        self.0.set(Raw::of(value).as_f64());
    }

    /// Raises the value by `amount`. Lock-free.
    #[inline]
    pub fn add(&self, amount: impl Number) {
        self.0.shift(Raw::of(amount).as_f64());
    }

    /// Lowers the value by `amount`. Lock-free.
    #[inline]
    pub fn sub(&self, amount: impl Number) {
        self.0.shift(-Raw::of(amount).as_f64());
    }

    /// The current value. Wait-free, unless the gauge has a callback: that is called, and its
    /// failure gives NaN.
    pub fn value(&self) -> f64 {
        match self.0.read() {
            Reading::Gauge(value) => value,
            _ => f64::NAN,
        }
    }

    /// Adds one until the guard drops. Guards count on top of the stored value, so setting or
    /// resetting the gauge meanwhile leaves no debt. Wait-free.
    pub fn track(&self) -> GaugeGuard {
        self.0.settle(self.0.level().map_or(Ok(()), Level::track));
        GaugeGuard(self.clone())
    }
}

impl Drop for GaugeGuard {
    fn drop(&mut self) {
        if let Some(level) = self.0.0.level() {
            level.value.guards.fetch_sub(1, Relaxed);
        }
    }
}

#[derive(Default)]
struct Parts {
    /// An `f64`.
    bits: AtomicU64,
    guards: AtomicU64,
}

/// A gauge's storage. The value is read and written `Relaxed`: it publishes nothing else.
#[derive(Default)]
pub(crate) struct Level {
    /// On a line of its own, so that checking the flags does not wait for other writers.
    value: CachePadded<Parts>,
    /// Set while updates need no second look. Cleared by closing, by a callback, and by
    /// `activity`, which thereby learns of the next update at no cost to the others.
    armed: AtomicBool,
    closed: AtomicBool,
    has_callback: AtomicBool,
    /// Changes with the first update after each call of `activity`.
    activity: AtomicU64,
    callback: Lock<Option<UserFn<f64>>>,
}

impl Level {
    #[inline(always)]
    pub(super) fn try_set(&self, value: f64) -> bool {
        let usual = value.is_finite() && self.armed.load(Relaxed);
        if usual {
            self.value.bits.store(value.to_bits(), Relaxed);
        }
        usual
    }

    pub(super) fn set(&self, value: f64) -> Result<(), Cause> {
        self.arm()?;
        self.value.bits.store(finite(value)?.to_bits(), Relaxed);
        Ok(())
    }

    #[inline]
    pub(super) fn shift(&self, by: f64) -> Result<(), Cause> {
        if !self.armed.load(Relaxed) {
            self.arm()?;
        }
        let shifted = |bits| finite(f64::from_bits(bits) + by).ok().map(f64::to_bits);
        self.value
            .bits
            .fetch_update(Relaxed, Relaxed, shifted)
            .map(drop)
            .map_err(|_| Cause::NotFinite)
    }

    fn track(&self) -> Result<(), Cause> {
        self.value.guards.fetch_add(1, Relaxed);
        if self.armed.load(Relaxed) {
            Ok(())
        } else {
            self.arm()
        }
    }

    #[cold]
    fn arm(&self) -> Result<(), Cause> {
        let refusal = || match (self.closed.load(Acquire), self.has_callback()) {
            (true, _) => Err(Cause::Removed),
            (_, true) => Err(Cause::WrongKind),
            _ => Ok(()),
        };
        refusal()?;
        // Acquire: if this overwrites a `disarm`, the second look sees the reason for it.
        self.armed.swap(true, Acquire);
        self.activity.store(unique_id(), Relaxed);
        refusal().inspect_err(|_| self.disarm())
    }

    fn disarm(&self) {
        self.armed.swap(false, Release); // a swap, to keep an earlier disarming's release sequence
    }

    pub(super) fn close(&self) {
        self.closed.store(true, Release); // who sees this also sees the tree without the series
        self.disarm();
    }

    /// Returns the old callback, for the caller to drop with no lock held.
    pub(crate) fn set_callback(&self, callback: UserFn<f64>) -> Option<UserFn<f64>> {
        let old = self.callback.lock().replace(callback);
        self.has_callback.store(true, Release); // the callback is there before it is looked for
        self.disarm();
        old
    }

    pub(super) fn take_callback(&self) -> Option<UserFn<f64>> {
        self.has_callback().then(|| self.callback.lock().take())?
    }

    pub(super) fn has_callback(&self) -> bool {
        self.has_callback.load(Acquire) // pairs with `set_callback`
    }

    pub(super) fn callback(&self) -> Option<UserFn<f64>> {
        self.has_callback().then(|| self.callback.lock().clone())?
    }

    pub(super) fn stored(&self) -> f64 {
        f64::from_bits(self.value.bits.load(Relaxed)) + self.value.guards.load(Relaxed) as f64
    }

    pub(super) fn reset(&self) {
        self.value.bits.store(0f64.to_bits(), Relaxed);
    }

    pub(super) fn activity(&self) -> u64 {
        self.disarm();
        // A callback always has something to say, so it is never idle.
        if self.has_callback() {
            unique_id()
        } else {
            self.activity.load(Relaxed)
        }
    }
}
