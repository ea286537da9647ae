//! The map under which a timing began.
//!
//! A timing may end on another thread, so it has to carry its map. Cloning the map itself would
//! have all threads write one reference count. Each thread therefore keeps its own counted stand-in
//! for the maps that it has lately timed under.

use std::cell::RefCell;
use std::sync::Arc;
use std::time::Duration;

use crate::clock::{Clock, Stamp};
use crate::key::join;
use crate::local::{MetricsMap, current_id};
use crate::metric::{Cause, Kind};
use crate::registry::{Registry, WeakRegistry};

use super::sink;

/// A worker that serves more maps than this in turn rewrites its oldest stand-in for each change.
const REMEMBERED: usize = 16;

thread_local! {
    /// The latest first.
    static ORIGINS: RefCell<Vec<Arc<Origin>>> = const { RefCell::new(Vec::new()) };
}

/// It does not keep the registry alive, since a thread may remember it for ever.
pub(super) struct Origin {
    map_id: u64,
    clock: Clock,
    registry: WeakRegistry,
    prefix: String,
}

impl Origin {
    /// That of the enabled map. `None` for a call from a global allocator within the library.
    #[inline]
    fn current() -> Option<Arc<Self>> {
        let map_id = current_id();
        let find = |origins: &RefCell<Vec<Arc<Self>>>| {
            let origins = origins.try_borrow().ok()?;
            origins.iter().find(|one| one.map_id == map_id).cloned()
        };
        (ORIGINS.try_with(find).ok().flatten()).or_else(|| Self::remember(map_id))
    }

    #[cold]
    fn remember(map_id: u64) -> Option<Arc<Self>> {
        let _busy = Cause::enter_or_count()?;
        let map = MetricsMap::current();
        let oldest = ORIGINS.try_with(|origins| {
            let mut origins = origins.borrow_mut();
            (origins.len() >= REMEMBERED).then(|| origins.pop())?
        });
        let mut oldest = oldest.ok().flatten();
        let mut new = Self {
            map_id,
            clock: map.registry().clock().clone(),
            registry: map.registry().downgrade(),
            prefix: String::new(),
        };
        // Unless a timing still has it, its memory is used again.
        let origin = match oldest.as_mut().and_then(Arc::get_mut) {
            Some(free) => {
                map.prefix().clone_into(&mut free.prefix);
                new.prefix = std::mem::take(&mut free.prefix);
                *free = new;
                oldest?
            }
            None => {
                new.prefix = map.prefix().into();
                Arc::new(new)
            }
        };
        // A thread that is ending has nowhere to keep it, and makes one for each timing.
        let _ = ORIGINS.try_with(|origins| origins.borrow_mut().insert(0, Arc::clone(&origin)));
        Some(origin)
    }

    /// `None` once the registry is gone, and nobody could read the timing.
    pub(super) fn registry(&self) -> Option<Registry> {
        self.registry.upgrade()
    }

    pub(super) fn path(&self, name: &str) -> String {
        join(&self.prefix, name)
    }

    #[cold]
    fn record_from_elsewhere(&self, name: &str, labels: &[(&str, &str)], duration: Duration) {
        let mut labels = labels.to_vec();
        labels.sort_unstable();
        let timer = |registry: Registry| registry.implicit(Kind::Timer, &self.path(name), &labels);
        if let Some(timer) = self.registry().and_then(timer) {
            timer.record_duration(duration);
        }
    }
}

/// A timing that has begun.
pub(super) struct Span {
    pub(super) origin: Arc<Origin>,
    began: Stamp,
}

impl Span {
    #[inline]
    pub(super) fn begin() -> Option<Self> {
        let origin = Origin::current()?;
        let began = origin.clock.stamp();
        Some(Self { origin, began })
    }

    #[inline]
    pub(super) fn elapsed(&self) -> Duration {
        self.origin.clock.since(self.began)
    }

    /// Records the time so far. `record_here` does that under the enabled map, and is used if that
    /// is the map under which the span began.
    #[inline(always)]
    pub(super) fn end(
        &self,
        name: &str,
        labels: &[(&str, &str)],
        record_here: impl FnOnce(Duration),
    ) -> Duration {
        let duration = self.elapsed();
        if self.origin.map_id == current_id() {
            record_here(duration);
        } else {
            self.origin.record_from_elsewhere(name, labels, duration);
        }
        sink::forward(&self.origin, name, duration);
        duration
    }
}
