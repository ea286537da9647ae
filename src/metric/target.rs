//! The usual case of each update, which goes by a series' route alone.
//!
//! The top bits of a route say of what kind its series is. The rest is a count's slot, a gauge's
//! slot and flags, or a histogram's key.

use std::ops::Deref;
use std::time::Duration;

use super::gauge::{self, Level};
use super::{Packed, Raw, Series, SeriesRef, Update, samples};
use crate::cells::{Route, try_add};
use crate::sync::Relaxed;

const KIND_SHIFT: u32 = 60;
// A count's is 0, so that its route needs no check besides that of the slab's bounds.
pub(super) const GAUGE: u64 = 1 << KIND_SHIFT;
pub(super) const HISTOGRAM: u64 = 2 << KIND_SHIFT;
pub(super) const TIMER: u64 = 3 << KIND_SHIFT;
pub(super) const CUSTOM: u64 = 4 << KIND_SHIFT;

/// A series, with its route at hand. Most updates then never touch the series' own memory.
#[derive(Clone)]
pub(crate) struct Target {
    route: &'static Route,
    series: SeriesRef,
}

impl Target {
    pub(crate) fn new(series: SeriesRef) -> Self {
        let route = series.route();
        Self { route, series }
    }

    #[inline(always)]
    pub(crate) fn series(&self) -> &SeriesRef {
        &self.series
    }

    /// Whether the series has been removed.
    #[inline(always)]
    pub(crate) fn is_closed(&self) -> bool {
        self.route.get() & Route::CLOSED != 0
    }

    /// The usual case of an update. It calls nothing that could allocate or re-enter, and returns
    /// false, with nothing done, if [`Series::apply`] is needed.
    #[inline(always)]
    pub(crate) fn try_apply(&self, update: Update) -> bool {
        let route = self.route.get();
        match update {
            Update::Add(Raw::Whole(n)) => try_add(route, n, Relaxed),
            Update::Add(_) => false,
            Update::Record(raw @ Raw::Span(_)) => try_record(route ^ TIMER, raw),
            Update::Record(raw) => try_record(route ^ HISTOGRAM, raw),
            Update::Set(raw) => {
                gauge::takes_plain_stores(route)
                    && (self.series.level()).is_some_and(|level: &Level| level.try_store(raw))
            }
        }
    }

    /// An update for whoever holds the series. One that is not kept is counted.
    #[inline(always)]
    pub(crate) fn update(&self, update: Update) {
        if !self.try_apply(update) {
            self.series.update_slowly(update.pack());
        }
    }

    #[inline]
    pub(crate) fn add(&self, amount: u64) {
        self.update(Update::Add(Raw::Whole(amount)));
    }

    #[inline]
    pub(crate) fn set(&self, value: f64) {
        self.update(Update::Set(Raw::Real(value)));
    }

    #[inline]
    pub(crate) fn record_duration(&self, span: Duration) {
        self.update(Update::Record(Raw::Span(span)));
    }

    /// Going by way of a `Duration` would cost a division.
    #[inline]
    pub(super) fn record_nanos(&self, nanos: u64) {
        if !try_record(self.route.get() ^ TIMER, Raw::Whole(nanos)) {
            let update: Packed = Update::Record(Raw::Span(Duration::from_nanos(nanos))).pack();
            self.series.update_slowly(update);
        }
    }

    /// Moves a gauge by `amount` times `sign`.
    #[inline(always)]
    pub(crate) fn shift(&self, amount: Raw, sign: i8) {
        if !gauge::try_shift(self.route.get(), amount, sign) {
            self.series.shift_slowly(amount.as_f64() * f64::from(sign));
        }
    }

    #[inline(always)]
    pub(super) fn route_word(&self) -> u64 {
        self.route.get()
    }
}

/// `key` is a route with the expected kind taken out.
#[inline(always)]
fn try_record(key: u64, sample: Raw) -> bool {
    key >> KIND_SHIFT == 0 && samples::try_record(key, sample)
}

impl Deref for Target {
    type Target = Series;

    #[inline(always)]
    fn deref(&self) -> &Series {
        &self.series
    }
}
