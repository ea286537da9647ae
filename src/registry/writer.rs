//! The lock at which changes take turns, and the two ways of making one.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::state::State;
use super::{Registry, first_of_each_path, tap, upkeep};
use crate::key::Description;
use crate::metric::{SeriesRef, gather};
use crate::process::NoFork;
use crate::sync::{Lock, Locked, Relaxed, Release, wait_until};

#[derive(Default)]
pub(super) struct Turns {
    writer: Lock<Writer>,
    /// How many threads have had to wait, and how many of those have had their turn. `Relaxed`: they
    /// only make the lock fair.
    arrived: AtomicU64,
    served: AtomicU64,
}

/// What only writers look at.
#[derive(Default)]
pub(super) struct Writer {
    pub lanes: Vec<tap::Lane>,
    pub enrolled: upkeep::Enrolled,
    /// How many series the directory holds in vain.
    pub unswept: usize,
}

/// The next state, under the writers' lock. The lock is the first field, so it is released before
/// the states drop the series, and with them the user code, that only they still hold.
pub(super) struct Draft<'a> {
    pub writer: Locked<'a, Writer>,
    pub state: State,
    _before: Arc<State>,
    pub registry: &'a Registry,
}

impl Turns {
    pub(super) fn lock(&self) -> Locked<'_, Writer> {
        self.writer.try_lock().unwrap_or_else(|| {
            let _no_fork = NoFork::new(); // a child would wait for this thread to be served
            self.arrived.fetch_add(1, Relaxed);
            let writer = self.writer.lock();
            self.served.fetch_add(1, Relaxed);
            writer
        })
    }

    /// Lets the threads that are waiting go first. A mutex alone would go back to its last holder.
    pub(super) fn give_way(&self) {
        let arrived = self.arrived.load(Relaxed);
        wait_until(|| self.served.load(Relaxed) >= arrived);
    }
}

impl Registry {
    /// Begins a change. Nobody sees it before [`Draft::publish`].
    pub(super) fn draft(&self) -> Draft<'_> {
        let writer = self.0.turns.lock();
        let before = self.state();
        Draft {
            writer,
            state: State::clone(&before),
            _before: before,
            registry: self,
        }
    }

    /// Adds one series that has been admitted. This cannot fail, so it needs no draft, and copies no
    /// part of the tree that no view holds.
    pub(super) fn insert(
        &self,
        writer: &mut Writer,
        series: &SeriesRef,
        description: &Description,
    ) {
        let mut current = self.0.state.write();
        let state = Arc::make_mut(&mut current);
        let redescribed = state.describe(series.path(), description, false);
        state.insert(series.clone());
        self.note_change(writer, state);
        drop(current);
        self.0.directory.list(series.clone());
        if redescribed {
            self.state().recut(series.path());
        }
    }

    fn note_change(&self, writer: &mut Writer, state: &mut State) {
        state.revision += 1;
        self.0.revision.store(state.revision, Release);
        writer.enrolled.update(self, state);
    }
}

impl Draft<'_> {
    pub(super) fn publish(&mut self) {
        let mut current = self.registry.0.state.write();
        self.registry.note_change(&mut self.writer, &mut self.state);
        *current = Arc::new(self.state.clone());
    }
}

/// The caller of these holds the writers' lock, so that no series joins with other bounds.
impl State {
    /// Gives the series of `path` the bounds that they are exported with now.
    pub(super) fn recut(&self, path: &str) {
        let Some(first) = self.first_at(path) else {
            return;
        };
        let Some(old) = first.samples().map(|samples| samples.cuts()) else {
            return;
        };
        let cuts = self.cuts(path, first.kind());
        if !cuts.is(old) {
            gather();
            let all = self.at(path).filter_map(|series| series.samples());
            all.for_each(|samples| samples.set_cuts(cuts));
        }
    }

    pub(super) fn recut_all(&self) {
        let histograms = self.under("").filter(|series| series.samples().is_some());
        first_of_each_path(histograms).for_each(|first| self.recut(first.path()));
    }
}
