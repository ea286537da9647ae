//! One request metric, looked up once and again after a removal.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use crate::cells::{Latest, Pinned};
use crate::error::{Error, Result};
use crate::metric::{Raw, Target, Update};
use crate::registry::Registry;

/// It holds no handle, so an idle request metric may expire as any other does.
pub(super) struct Slot {
    path: Box<str>,
    /// Read with one load. The price is that the memory of this one series stays after its removal.
    first: OnceLock<Target>,
    /// What was found after a removal or a refusal.
    later: Latest<Found>,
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

impl Found {
    fn open(&self) -> Option<&Target> {
        match self {
            Self::Series(series) if !series.is_closed() => Some(series),
            _ => None,
        }
    }
}

impl Slot {
    pub(super) fn new(path: String) -> Self {
        Self {
            path: path.into(),
            first: OnceLock::new(),
            later: Latest::default(),
        }
    }

    pub(super) fn path(&self) -> &str {
        &self.path
    }

    pub(super) fn count(&self, registry: &Registry) {
        let add = |path: &str| Ok(registry.counter(path)?.target().clone());
        self.update(registry, add, Some(Update::Add(Raw::Whole(1))));
    }

    pub(super) fn record(&self, registry: &Registry, time: Duration) {
        let add = |path: &str| Ok(registry.timer(path)?.target().clone());
        self.update(registry, add, Some(Update::Record(Raw::Span(time))));
    }

    /// Applies any `update` to the series, which `add` makes if it is missing.
    #[inline(always)]
    pub(super) fn update(
        &self,
        registry: &Registry,
        add: impl Fn(&str) -> Result<Target>,
        update: Option<Update>,
    ) {
        match (self.first.get().filter(|first| !first.is_closed()), update) {
            (Some(series), Some(update)) => series.update(update),
            (Some(_), None) => {}
            (None, _) => self.update_later(registry, &add, update),
        }
    }

    #[cold]
    fn update_later(&self, registry: &Registry, add: Add<'_>, update: Option<Update>) {
        let quickly = |pinned: &_| match self.later.peek(pinned).and_then(Found::open) {
            Some(series) => update.is_none_or(|update| series.try_apply(update)),
            None => false,
        };
        if Pinned::with(quickly) {
            return;
        }
        let later = self.later.get();
        let known = later.as_deref().and_then(Found::open).cloned();
        let series = known.or_else(|| self.look_up(later.as_deref(), registry, add));
        if let Some((series, update)) = series.zip(update) {
            series.update(update);
        }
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
                    self.later.set(Arc::new(Found::Series(series.clone())));
                }
                Some(series)
            }
            Err(error) => {
                registry.refuse_for(&error);
                let (error, revision) = (Box::new(error), now);
                self.later.set(Arc::new(Found::Refused { error, revision }));
                None
            }
        }
    }
}
