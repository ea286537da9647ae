//! One series: a name, and the storage of its kind.

use std::fmt;
use std::time::Duration;

use super::gauge::Level;
use super::number::finite;
use super::rates::Rates;
use super::samples::Samples;
use super::{Cause, Context, CountReader, Instance, Kind, Packed, Raw, Update, contain};
use crate::cells::Count;
use crate::key::{Labels, Name};
use crate::sync::{Acquire, Arc, AtomicUsize, Lock, Relaxed, Release, unique_id};

/// A counted reference. A series keeps its slot for as long as one exists, so a thread's cache or a
/// handle can never write into another series' cells.
pub(crate) type SeriesRef = Arc<Series>;

/// The bit of `Series::handles` that says the series has left its registry.
const REMOVED: usize = 1 << (usize::BITS - 1);

pub(crate) struct Series {
    /// Closed from the start unless this is a counter or a meter. Being always there, it spares an
    /// increment the check of the kind.
    pub(super) count: Count,
    pub(super) body: Body,
    name: Name,
    id: u64,
    /// Whether the library made it, to report on itself. No cap counts it, and it never expires.
    pub own: bool,
    /// How many handles users hold, and `REMOVED`. One word, so that expiry cannot race a new handle.
    handles: AtomicUsize,
    pub(super) context: std::sync::Arc<Context>,
}

/// A plain tag, so that the hot path compares one byte.
#[repr(u8)]
pub(crate) enum Body {
    Counter,
    Meter(Box<Lock<Rates>>),
    Histogram(Samples),
    Timer(Samples),
    Gauge(Box<Level>),
    Custom(Instance),
}

impl Body {
    /// `None` for a custom kind, which user code has to make.
    pub(crate) fn built_in(kind: Kind, context: &Context) -> Option<Self> {
        Some(match kind {
            Kind::Counter => Self::Counter,
            Kind::Meter => Self::Meter(Box::new(Lock::new(Rates::new(context.clock.now(), 0)))),
            Kind::Histogram => Self::Histogram(Samples::of_numbers(context)),
            Kind::Timer => Self::Timer(Samples::of_durations(context)),
            Kind::Gauge => Self::Gauge(Box::default()),
            Kind::Custom(_) => return None,
        })
    }
}

impl Series {
    pub(crate) fn new(
        name: Name,
        body: Body,
        own: bool,
        context: std::sync::Arc<Context>,
    ) -> SeriesRef {
        let count = Count::new();
        if !matches!(body, Body::Counter | Body::Meter(_)) {
            count.close();
        }
        Arc::new(Self {
            count,
            body,
            name,
            id: unique_id(),
            own,
            handles: AtomicUsize::new(0),
            context,
        })
    }

    /// Unique among all the series that this process ever makes.
    pub(crate) fn id(&self) -> u64 {
        self.id
    }

    pub(crate) fn name(&self) -> &Name {
        &self.name
    }

    #[inline]
    pub(crate) fn path(&self) -> &str {
        &self.name.path
    }

    pub(crate) fn labels(&self) -> &Labels {
        &self.name.labels
    }

    pub(crate) fn kind(&self) -> Kind {
        match &self.body {
            Body::Counter => Kind::Counter,
            Body::Meter(_) => Kind::Meter,
            Body::Histogram(_) => Kind::Histogram,
            Body::Timer(_) => Kind::Timer,
            Body::Gauge(_) => Kind::Gauge,
            Body::Custom(instance) => Kind::Custom(instance.kind_name()),
        }
    }

    /// Whether reading this series calls a user's closure or type.
    pub(crate) fn runs_user_code(&self) -> bool {
        match &self.body {
            Body::Gauge(level) => level.has_callback(),
            body => matches!(body, Body::Custom(_)),
        }
    }

    #[inline]
    pub(crate) fn count(&self) -> Option<&Count> {
        matches!(self.body, Body::Counter | Body::Meter(_)).then_some(&self.count)
    }

    /// For a counter or a meter. It reads this series only while a `SeriesRef` is held.
    pub(crate) fn count_reader(&self) -> Option<CountReader> {
        self.count().map(Count::reader)
    }

    #[inline]
    pub(crate) fn samples(&self) -> Option<&Samples> {
        match &self.body {
            Body::Histogram(samples) | Body::Timer(samples) => Some(samples),
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn level(&self) -> Option<&Level> {
        match &self.body {
            Body::Gauge(level) => Some(level),
            _ => None,
        }
    }

    /// The usual case of an update. It calls nothing that could allocate or re-enter, and returns
    /// false, with nothing done, if [`apply`](Self::apply) is needed.
    #[inline(always)]
    pub(crate) fn try_apply(&self, update: Update) -> bool {
        match (update, &self.body) {
            (Update::Add(Raw::Whole(n)), _) => self.count.try_add(n),
            (Update::Record(raw @ Raw::Span(_)), Body::Timer(samples))
            | (Update::Record(raw @ (Raw::Whole(_) | Raw::Real(_))), Body::Histogram(samples)) => {
                samples.try_record(raw)
            }
            (Update::Set(raw), Body::Gauge(level)) => level.try_set(raw.as_f64()),
            _ => false,
        }
    }

    /// Any update, or the reason why it was not kept.
    pub(crate) fn apply(&self, update: Update) -> Result<(), Cause> {
        match (update, &self.body) {
            (Update::Add(Raw::Whole(n)), Body::Counter | Body::Meter(_)) => {
                self.count.add(n).then_some(()).ok_or(Cause::Removed)
            }
            (Update::Record(raw @ Raw::Span(_)), Body::Timer(samples))
            | (Update::Record(raw @ (Raw::Whole(_) | Raw::Real(_))), Body::Histogram(samples)) => {
                samples.record(raw, 1)
            }
            (Update::Set(raw), Body::Gauge(level)) => level.set(raw.as_f64()),
            _ if self.is_removed() => Err(Cause::Removed),
            (Update::Add(raw), Body::Counter | Body::Meter(_)) if raw.as_f64() < 0.0 => {
                Err(Cause::Negative)
            }
            (Update::Add(_), Body::Counter | Body::Meter(_)) => Err(Cause::NotFinite),
            (update, Body::Custom(instance)) => {
                let result = instance.update(finite(update.raw().as_f64())?);
                result.unwrap_or_else(|fault| self.context.fault(self.path(), fault));
                Ok(())
            }
            _ => Err(Cause::WrongKind),
        }
    }

    /// An update for whoever holds the series. One that is not kept is counted.
    #[inline(always)]
    pub(crate) fn update(&self, update: Update) {
        if !self.try_apply(update) {
            self.update_slowly(update.pack());
        }
    }

    #[cold]
    #[inline(never)]
    pub(super) fn update_slowly(&self, update: Packed) {
        self.settle(self.apply(update.unpack()));
    }

    #[inline]
    pub(crate) fn settle(&self, outcome: Result<(), Cause>) {
        if let Err(cause) = outcome {
            self.context.refuse(cause, self.path());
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

    /// Moves a gauge up or down.
    #[inline]
    pub(crate) fn shift(&self, by: f64) {
        self.settle(
            self.level()
                .map_or(Err(Cause::WrongKind), |level| level.shift(by)),
        );
    }

    #[inline]
    pub(crate) fn record_duration(&self, span: Duration) {
        self.update(Update::Record(Raw::Span(span)));
    }

    /// Records one sample `times` times. More than 2^48 at once could wrap the count, and is refused.
    pub(crate) fn record_many(&self, sample: Raw, times: u64) {
        self.settle(match (sample, &self.body) {
            _ if times >> 48 > 0 => Err(Cause::NotFinite),
            (Raw::Span(_), Body::Timer(samples))
            | (Raw::Whole(_) | Raw::Real(_), Body::Histogram(samples)) => {
                samples.record(sample, times)
            }
            _ => (0..times).try_for_each(|_| self.apply(Update::Record(sample))),
        });
    }

    /// Makes a counter or a meter at least `total`.
    pub(crate) fn raise_to(&self, total: u64) {
        self.settle(match self.count() {
            Some(count) => count.raise_to(total).then_some(()).ok_or(Cause::Removed),
            None => Err(Cause::WrongKind),
        });
    }

    pub(crate) fn reset(&self) {
        match &self.body {
            Body::Counter => self.count.reset(),
            Body::Meter(rates) => {
                let mut rates = rates.lock();
                self.count.reset();
                *rates = Rates::new(self.context.clock.now(), self.count.reader().lifetime());
            }
            Body::Histogram(samples) | Body::Timer(samples) => samples.reset(&self.context),
            Body::Gauge(level) => level.reset(),
            Body::Custom(instance) => {
                instance
                    .reset()
                    .unwrap_or_else(|fault| self.context.fault(self.path(), fault));
            }
        }
    }

    /// Brings rates and the recent window up to `now`.
    pub(crate) fn tick(&self, now: Duration) {
        match &self.body {
            Body::Meter(rates) => rates.lock().advance(now, self.count.reader().lifetime()),
            Body::Histogram(samples) | Body::Timer(samples) => samples.tick(now, &self.context),
            _ => {}
        }
    }

    /// A number that differs from the last call's if the series was updated in between.
    pub(crate) fn activity(&self) -> u64 {
        match &self.body {
            Body::Counter | Body::Meter(_) => self.count.reader().lifetime(),
            Body::Histogram(samples) | Body::Timer(samples) => samples.progress(),
            Body::Gauge(level) => level.activity(),
            Body::Custom(instance) => instance.activity(),
        }
    }

    pub(crate) fn is_removed(&self) -> bool {
        self.handles.load(Acquire) & REMOVED != 0 // pairs with `close`
    }

    /// Whether nobody can read this series through a registry any more, so caches should let go.
    pub(crate) fn is_stale(&self) -> bool {
        self.is_removed() || self.context.is_orphaned()
    }

    /// Stops updates. The registry calls it once its tree no longer has the series.
    pub(crate) fn close(&self) {
        self.handles.fetch_or(REMOVED, Release); // who sees the bit sees that tree
        self.count.close();
        match &self.body {
            Body::Histogram(samples) | Body::Timer(samples) => samples.close(),
            Body::Gauge(level) => level.close(),
            Body::Counter | Body::Meter(_) | Body::Custom(_) => {}
        }
    }

    /// Drops the user's closure or value, once the series has left its registry and no lock is held.
    /// Otherwise a thread's cache could be its last owner, and drop it within some other update.
    pub(crate) fn release_user_code(&self, will_be_pushed: bool) {
        let released = match &self.body {
            Body::Gauge(level) => contain(|| drop(level.take_callback())),
            Body::Custom(instance) => instance.release(will_be_pushed),
            _ => Ok(()),
        };
        released.unwrap_or_else(|fault| self.context.fault(self.path(), fault));
    }

    /// Counts one more handle, and says whether the series was still in its registry.
    pub(super) fn hold(&self) -> bool {
        self.handles.fetch_add(1, Relaxed) & REMOVED == 0 // one word: its order is enough
    }

    pub(super) fn release(&self) {
        self.handles.fetch_sub(1, Release); // expiry sees the holder's updates
    }

    pub(crate) fn is_held(&self) -> bool {
        self.handles.load(Acquire) & !REMOVED != 0 // pairs with `release`
    }

    /// Bars new handles, unless one is held. The caller must then remove the series.
    pub(crate) fn try_expire(&self) -> bool {
        self.handles
            .compare_exchange(0, REMOVED, Acquire, Relaxed)
            .is_ok() // pairs with `release`
    }
}

impl fmt::Debug for Series {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Series")
            .field("path", &self.path())
            .field("labels", &self.labels())
            .finish_non_exhaustive()
    }
}
