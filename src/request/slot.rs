//! One request metric, looked up once and again after a removal.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::ArcSwap;

use crate::error::{Error, Result};
use crate::metric::Target;
use crate::registry::Registry;

/// It holds no handle, so an idle request metric may expire as any other does.
pub(super) struct Slot {
    path: Box<str>,
    /// Read with one load, where `later` takes two locked instructions. The price is that the
    /// memory of this one series stays after its removal.
    first: OnceLock<Target>,
    /// Made only after a removal or a refusal: writing or dropping one visits every thread that has
    /// ever read one.
    later: OnceLock<ArcSwap<Found>>,
}

type Add<'a> = &'a dyn Fn(&str) -> Result<Target>;

enum Found {
    Series(Target),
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
            later: OnceLock::new(),
        }
    }

    pub(super) fn path(&self) -> &str {
        &self.path
    }

    pub(super) fn count(&self, registry: &Registry) {
        let add = |path: &str| Ok(registry.counter(path)?.target().clone());
        self.update(registry, add, |series| series.add(1));
    }

    pub(super) fn record(&self, registry: &Registry, time: Duration) {
        let add = |path: &str| Ok(registry.timer(path)?.target().clone());
        self.update(registry, add, |series| series.record_duration(time));
    }

    /// Applies `update` to the series, which `add` makes if it is missing.
    #[inline]
    pub(super) fn update(
        &self,
        registry: &Registry,
        add: impl Fn(&str) -> Result<Target>,
        update: impl Fn(&Target),
    ) {
        match self.first.get() {
            Some(series) if !series.is_closed() => update(series),
            _ => self.update_later(registry, &add, &update),
        }
    }

    #[cold]
    fn update_later(&self, registry: &Registry, add: Add<'_>, update: &dyn Fn(&Target)) {
        let later = self.later.get().map(|later| later.load());
        match later.as_ref().map(|found| &***found) {
            Some(Found::Series(series)) if !series.is_closed() => update(series),
            found => {
                if let Some(series) = self.look_up(found, registry, add) {
                    update(&series);
                }
            }
        }
    }

    fn note(&self, found: Found) {
        let found = Arc::new(found);
        let later = self.later.get_or_init(|| ArcSwap::new(found.clone()));
        later.store(found);
    }

    fn look_up(&self, before: Option<&Found>, registry: &Registry, add: Add<'_>) -> Option<Target> {
        let now = registry.revision();
        if let Some(Found::Refused { error, revision }) = before
            && *revision == now
        {
            registry.refuse_for(error);
            return None;
        }
        match add(&self.path) {
            Ok(series) => {
                if self.first.set(series.clone()).is_err() {
                    self.note(Found::Series(series.clone()));
                }
                Some(series)
            }
            Err(error) => {
                registry.refuse_for(&error);
                let (error, revision) = (Box::new(error), now);
                self.note(Found::Refused { error, revision });
                None
            }
        }
    }
}
