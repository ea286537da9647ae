//! What a series knows of its registry.

use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Weak};
use std::time::Duration;

use super::Fault;
use crate::clock::{Clock, saturating_nanos};
use crate::sync::{Busy, Relaxed};

/// Why an update was not kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    BadPath,
    BadLabel,
    WrongKind,
    Strict,
    MaxSeries,
    NotFinite,
    Negative,
    Removed,
    Reentrant,
}

/// Takes note of what goes wrong in a series.
pub(crate) trait Sink: Send + Sync {
    fn refuse(&self, cause: Cause, path: &str);
    fn fault(&self, subject: &str, fault: Fault);
}

pub(crate) struct Context {
    pub clock: Clock,
    window_nanos: AtomicU64,
    /// Whether histograms keep negative samples. `Relaxed`: a setting that stands alone.
    pub negative_samples: AtomicBool,
    /// How many histograms have had one. It is raised after the series' own flag.
    pub signed: AtomicU64,
    sink: Weak<dyn Sink>,
}

/// Updates dropped while their thread was busy, when even counting them properly is out of reach.
static REENTRANT_DROPS: AtomicU64 = AtomicU64::new(0);

pub(crate) fn take_reentrant_drops() -> u64 {
    // Relaxed: a bare count. The load keeps the usual case from writing a shared line.
    match REENTRANT_DROPS.load(Relaxed) {
        0 => 0,
        _ => REENTRANT_DROPS.swap(0, Relaxed),
    }
}

impl Cause {
    pub(crate) const ALL: [Self; 9] = [
        Self::BadPath,
        Self::BadLabel,
        Self::WrongKind,
        Self::Strict,
        Self::MaxSeries,
        Self::NotFinite,
        Self::Negative,
        Self::Removed,
        Self::Reentrant,
    ];

    /// The path of the counter for this cause, and the words for the log.
    pub(crate) fn describe(self) -> (&'static str, &'static str) {
        match self {
            Self::BadPath => ("oneup.dropped.bad_path", "the path is invalid"),
            Self::BadLabel => ("oneup.dropped.bad_label", "its labels are invalid"),
            Self::WrongKind => ("oneup.dropped.wrong_kind", "the metric is of another kind"),
            Self::Strict => (
                "oneup.dropped.strict",
                "it is not declared, and strict = true",
            ),
            Self::MaxSeries => ("oneup.dropped.max_series", "max_series is reached"),
            Self::NotFinite => (
                "oneup.dropped.not_finite",
                "the value is NaN or out of range",
            ),
            Self::Negative => ("oneup.dropped.negative", "the value is negative"),
            Self::Removed => ("oneup.dropped.removed", "its metric was removed"),
            Self::Reentrant => ("oneup.dropped.reentrant", "it came from within the library"),
        }
    }

    /// Marks the thread busy, or if it is already, counts a drop.
    pub(crate) fn enter_or_count() -> Option<Busy> {
        (!Self::count_if_busy()).then(Busy::enter)
    }

    /// Counts a drop without a lock or an allocation if this thread is busy, and says if it was.
    pub(crate) fn count_if_busy() -> bool {
        let busy = Busy::is_set();
        if busy {
            REENTRANT_DROPS.fetch_add(1, Relaxed);
        }
        busy
    }
}

impl Context {
    pub(crate) fn new(clock: Clock, window: Duration, sink: Weak<dyn Sink>) -> Self {
        Self {
            clock,
            window_nanos: AtomicU64::new(saturating_nanos(window)),
            negative_samples: AtomicBool::new(false),
            signed: AtomicU64::new(0),
            sink,
        }
    }

    pub(crate) fn window(&self) -> Duration {
        Duration::from_nanos(self.window_nanos.load(Relaxed)) // a setting that stands alone
    }

    pub(crate) fn set_window(&self, window: Duration) {
        self.window_nanos.store(saturating_nanos(window), Relaxed);
    }

    /// A busy thread may hold a lock, so it must not become the registry's last owner.
    fn sink(&self) -> Option<Arc<dyn Sink>> {
        (!Cause::count_if_busy()).then(|| self.sink.upgrade())?
    }

    pub(super) fn refuse(&self, cause: Cause, path: &str) {
        if let Some(sink) = self.sink() {
            sink.refuse(cause, path);
        }
    }

    pub(super) fn fault(&self, subject: &str, fault: Fault) {
        if let Some(sink) = self.sink() {
            sink.fault(subject, fault);
        }
    }
}
