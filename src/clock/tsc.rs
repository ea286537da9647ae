//! Nanoseconds from the processor's time-stamp counter, where the kernel itself trusts it.
//!
//! Nothing waits for calibration. Reads use `Instant`, and now and then note both clocks as they
//! pass. Once two intervals in a row give the same rate, reads switch to the counter.

use std::sync::Mutex;
use std::sync::atomic::AtomicU64;

use super::uptime_nanos;
use crate::sync::{Acquire, Relaxed, Release};

/// A pair of readings is good to about 50 ns, so an interval of 10 ms is good to 5 in a million.
const INTERVAL_NANOS: u64 = 10_000_000;
/// Rates agree within one part in this many. A suspend or a migration spoils an interval by more.
const AGREEMENT: u64 = 20_000;
/// A counter that has not settled after this many intervals is not used.
const ATTEMPTS: u32 = 16;

/// Nanoseconds per tick, times 2^32; 0 until calibrated.
static RATE: AtomicU64 = AtomicU64::new(0);
/// Added to scaled ticks, so that time goes on from where `Instant` left it.
static OFFSET: AtomicU64 = AtomicU64::new(0);
/// When the next pair is due; `u64::MAX` for never.
static DUE: AtomicU64 = AtomicU64::new(0);
static CALIBRATION: Mutex<Calibration> = Mutex::new(Calibration {
    last: None,
    rate: 0,
    attempts: 0,
});

struct Calibration {
    /// Ticks and nanoseconds at the start of the current interval.
    last: Option<(u64, u64)>,
    rate: u64,
    attempts: u32,
}

#[inline]
pub(super) fn nanos() -> u64 {
    // Acquire: the offset is stored before the rate.
    match RATE.load(Acquire) {
        0 => uncalibrated(),
        rate => scale(ticks(), rate).wrapping_add(OFFSET.load(Relaxed)),
    }
}

#[inline]
#[allow(unsafe_code)]
fn ticks() -> u64 {
    // SAFETY: every x86-64 processor has the instruction, and it touches no memory.
    unsafe { std::arch::x86_64::_rdtsc() }
}

#[inline]
fn scale(ticks: u64, rate: u64) -> u64 {
    ((u128::from(ticks) * u128::from(rate)) >> 32) as u64
}

#[cold]
fn uncalibrated() -> u64 {
    let now = uptime_nanos();
    // Relaxed: a hint, checked again under the lock.
    if now >= DUE.load(Relaxed)
        && let Ok(mut calibration) = CALIBRATION.try_lock()
        && now >= DUE.load(Relaxed)
    {
        DUE.store(calibration.step().unwrap_or(u64::MAX), Relaxed);
        return uptime_nanos();
    }
    now
}

impl Calibration {
    /// Ends one interval. Returns when the next ends, unless calibration is over.
    fn step(&mut self) -> Option<u64> {
        self.attempts += 1;
        if self.attempts > ATTEMPTS || (self.last.is_none() && !kernel_uses_tsc()) {
            return None;
        }
        let (ticks, nanos) = both_clocks();
        if let Some((ticks_before, nanos_before)) = self.last.replace((ticks, nanos)) {
            let rate = (u128::from(nanos.saturating_sub(nanos_before)) << 32)
                .checked_div(ticks.saturating_sub(ticks_before).into())
                .map_or(0, |rate| rate as u64);
            if rate.abs_diff(self.rate) < rate / AGREEMENT {
                OFFSET.store(nanos.wrapping_sub(scale(ticks, rate)), Relaxed);
                RATE.store(rate, Release); // publishes the offset
                return None;
            }
            self.rate = rate;
        }
        Some(nanos + INTERVAL_NANOS)
    }
}

/// The kernel keeps this source only while the counter is steady and the same on every core.
fn kernel_uses_tsc() -> bool {
    std::fs::read("/sys/devices/system/clocksource/clocksource0/current_clocksource")
        .is_ok_and(|source| source.trim_ascii() == b"tsc")
}

/// Ticks and nanoseconds at one moment: the tightest of a few tries, in case one is interrupted.
fn both_clocks() -> (u64, u64) {
    let read = |_| {
        let (before, nanos, after) = (ticks(), uptime_nanos(), ticks());
        let gap = after.wrapping_sub(before);
        (gap, before.wrapping_add(gap / 2), nanos)
    };
    let (_, ticks, nanos) = (0..4).map(read).fold(read(0), Ord::min);
    (ticks, nanos)
}
