//! One request metric, looked up once and again after a removal.

use std::sync::OnceLock;
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::error::{Error, Result};
use crate::metric::{Series, SeriesRef};
use crate::registry::Registry;

/// It holds no handle, so an idle request metric may expire as any other does.
pub(super) struct Slot {
    path: Box<str>,
    /// Read with one load, where `later` takes two locked instructions. The price is that the
    /// memory of this one series stays after its removal.
    first: OnceLock<SeriesRef>,
    later: ArcSwap<Found>,
}

type Add<'a> = &'a dyn Fn(&str) -> Result<SeriesRef>;

enum Found {
    NotYet,
    Series(SeriesRef),
    /// Asking again is pointless, and would take the registry's lock, until its revision changes.
    Refused {
        error: Box<Error>,
        revision: u64,
    },
}

impl Slot {
    pub(super) fn new(path: String) -> Self {
        Self {
            path: path.into(),
            first: OnceLock::new(),
            later: ArcSwap::from_pointee(Found::NotYet),
        }
    }

    pub(super) fn path(&self) -> &str {
        &self.path
    }

    pub(super) fn count(&self, registry: &Registry) {
        let add = |path: &str| Ok(registry.counter(path)?.series().clone());
        self.update(registry, add, |series| series.add(1));
    }

    pub(super) fn record(&self, registry: &Registry, time: Duration) {
        let add = |path: &str| Ok(registry.timer(path)?.series().clone());
        self.update(registry, add, |series| series.record_duration(time));
    }

    /// Applies `update` to the series, which `add` makes if it is missing.
    #[inline]
    pub(super) fn update(
        &self,
        registry: &Registry,
        add: impl Fn(&str) -> Result<SeriesRef>,
        update: impl Fn(&Series),
    ) {
        match self.first.get() {
            Some(series) if !series.is_removed() => update(series),
            _ => self.update_later(registry, &add, &update),
        }
    }

    #[cold]
    fn update_later(&self, registry: &Registry, add: Add<'_>, update: &dyn Fn(&Series)) {
        match &**self.later.load() {
            Found::Series(series) if !series.is_removed() => update(series),
            found => {
                if let Some(series) = self.look_up(found, registry, add) {
                    update(&series);
                }
            }
        }
    }

    fn look_up(&self, before: &Found, registry: &Registry, add: Add<'_>) -> Option<SeriesRef> {
        let now = registry.revision();
        if let Found::Refused { error, revision } = before
            && *revision == now
        {
            registry.refuse_for(error);
            return None;
        }
        match add(&self.path) {
            Ok(series) => {
                self.first.get_or_init(|| series.clone());
                self.later.store(Found::Series(series.clone()).into());
                Some(series)
            }
            Err(error) => {
                registry.refuse_for(&error);
                let (error, revision) = (Box::new(error), now);
                self.later.store(Found::Refused { error, revision }.into());
                None
            }
        }
    }
}
