//! What stands behind one of the facade's handles.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::ArcSwap;
use once_cell::race::OnceBox;

use crate::error::Error;
use crate::key::Key;
use crate::metric::{Cause, Kind, Packed, Series, SeriesRef, Update};
use crate::registry::{Registry, WeakRegistry};
use crate::sync::Busy;

/// Leads from a key to its series.
///
/// The facade's handles cannot tell their owner that a series has gone, and libraries keep them
/// for ever. So a link stands for the key: once its series is removed, the next update asks the
/// registry again, as a macro would.
///
/// The alignment gives the `Arc`'s counts, which every macro call writes, a cache line of their own.
#[repr(align(64))]
pub(super) struct Link {
    /// What the key named when the link was made.
    first: Option<SeriesRef>,
    /// Made once `first` is of no use, or at once if the key was refused.
    detour: OnceBox<Detour>,
    kind: Kind,
    registry: WeakRegistry,
    /// Whether one of the `Arc`'s owners is a thread's cache.
    cached: AtomicBool,
}

struct Detour {
    key: Key,
    outcome: ArcSwap<Outcome>,
}

enum Outcome {
    Found(SeriesRef),
    /// Asking again is of no use until the registry's revision changes.
    Refused {
        error: Error,
        revision: u64,
    },
}

impl Outcome {
    fn ask(registry: &Registry, kind: Kind, key: Key) -> Self {
        // Read first, so that a change during the call makes the refusal out of date.
        let revision = registry.revision();
        match registry.try_implicit(kind, key) {
            Ok(series) => Self::Found(series),
            Err(error) => Self::Refused { error, revision },
        }
    }

    fn is_current(&self, registry: &Registry) -> bool {
        match self {
            Self::Found(series) => !series.is_removed(),
            Self::Refused { revision, .. } => *revision == registry.revision(),
        }
    }
}

impl Detour {
    fn new(key: Key, outcome: Outcome) -> Box<Self> {
        Box::new(Self {
            key,
            outcome: ArcSwap::from_pointee(outcome),
        })
    }
}

impl Link {
    /// Creates the series if need be. A refusal is not counted here, but with each lost update.
    pub(super) fn new(registry: &Registry, kind: Kind, key: Key) -> Self {
        let (first, detour) = match Outcome::ask(registry, kind, key.clone()) {
            Outcome::Found(series) => (Some(series), OnceBox::new()),
            refused => (None, OnceBox::with_value(Detour::new(key, refused))),
        };
        let (registry, cached) = (registry.downgrade(), AtomicBool::new(false));
        Self {
            first,
            detour,
            kind,
            registry,
            cached,
        }
    }

    /// Applies `update`, also if the series is removed at that very moment.
    #[inline(always)]
    pub(super) fn update(&self, update: Update) {
        match &self.first {
            Some(series) if series.try_apply(update) => {}
            _ => self.update_slowly(update.pack()),
        }
    }

    #[cold]
    #[inline(never)]
    fn update_slowly(&self, update: Packed) {
        let attempt = |series: &Series| match series.apply(update.unpack()) {
            Err(Cause::Removed) => false,
            outcome => {
                series.settle(outcome);
                true
            }
        };
        while self.with_series(attempt) == Some(false) {}
    }

    /// Runs one update on the key's series. Without a series, it counts the update as dropped.
    #[inline]
    pub(super) fn with_series<R>(&self, update: impl FnOnce(&Series) -> R) -> Option<R> {
        match &self.first {
            Some(series) if !series.is_removed() => Some(update(series)),
            _ => self.by_detour(update),
        }
    }

    #[cold]
    #[inline(never)]
    fn by_detour<R>(&self, update: impl FnOnce(&Series) -> R) -> Option<R> {
        // With the registry gone, there is nobody to read the update or to count its loss.
        let registry = self
            .registry
            .upgrade()
            .filter(|_| !Cause::count_if_busy())?;
        match &*self.current_outcome(&registry) {
            Outcome::Found(series) => Some(update(series)),
            Outcome::Refused { error, .. } => {
                registry.refuse_for(error);
                None
            }
        }
    }

    fn current_outcome(&self, registry: &Registry) -> Arc<Outcome> {
        let busy = Busy::enter();
        let detour = self.detour();
        let known = detour.outcome.load_full();
        if known.is_current(registry) {
            return known;
        }
        let fresh = Arc::new(Outcome::ask(registry, self.kind, detour.key.clone()));
        // Racing threads may leave an older answer here; it is checked before every use.
        detour.outcome.store(Arc::clone(&fresh));
        drop(busy); // before `known`, whose series may run a user's destructor
        fresh
    }

    fn detour(&self) -> &Detour {
        self.detour.get_or_init(|| {
            let series = self
                .first
                .as_ref()
                .expect("a link without a series has a detour");
            let labels = series
                .labels()
                .iter()
                .map(|(name, value)| (&**name, &**value));
            let key = super::names::key(series.path().to_owned(), labels);
            Detour::new(key, Outcome::Found(series.clone()))
        })
    }

    /// Whether a new link for the same key would do better.
    #[inline]
    pub(super) fn is_outdated(&self) -> bool {
        match &self.first {
            Some(series) => series.is_removed(),
            None => self.detour_series().is_some(),
        }
    }

    /// Whether it is outdated, or its registry has gone.
    pub(super) fn is_stale(&self) -> bool {
        self.first
            .as_ref()
            .map_or_else(|| self.is_outdated(), |series| series.is_stale())
    }

    /// The id of the series that updates last went to.
    pub(super) fn series_id(&self) -> Option<u64> {
        self.detour_series()
            .or_else(|| self.first.as_ref().map(|series| series.id()))
    }

    #[cold]
    fn detour_series(&self) -> Option<u64> {
        let _busy = Busy::enter(); // a thread's first load allocates
        match &**self.detour.get()?.outcome.load() {
            Outcome::Found(series) => Some(series.id()),
            Outcome::Refused { .. } => None,
        }
    }

    // Relaxed: a wrong guess spares a series for one more round of expiry, or removes one that the
    // next update brings back.
    pub(super) fn set_cached(&self, cached: bool) {
        self.cached.store(cached, Relaxed);
    }

    pub(super) fn is_cached(&self) -> bool {
        self.cached.load(Relaxed)
    }
}
