//! Removing and resetting series.

use super::tap::Lane;
use super::{Draft, Registry};
use crate::key::Key;
use crate::metric::{Kind, SeriesRef};

impl Registry {
    /// Removes every series at or under `prefix`, and returns how many; `""` is everything.
    ///
    /// Enabled threads see it at once, and their next update of such a path starts a new metric.
    /// What was counted so far is still pushed. Blocking.
    pub fn remove(&self, prefix: &str) -> usize {
        self.remove_under(prefix, |_| true)
    }

    /// As [`remove`](Self::remove), for the series of one kind only. Blocking.
    pub fn remove_kind(&self, kind: Kind, prefix: &str) -> usize {
        self.remove_under(prefix, |other| other == kind)
    }

    /// As [`remove`](Self::remove), for the one series with this path and these labels. Returns
    /// whether it existed. Blocking.
    pub fn remove_series(&self, key: impl Into<Key>) -> bool {
        let Ok((name, _)) = self.state().check(key.into()) else {
            return false;
        };
        let draft = self.draft();
        let series = draft.state.series.get(&name).cloned();
        series.is_some_and(|series| draft.remove(vec![series]) > 0)
    }

    /// Sets every series at or under `prefix` back to zero, and returns how many there are.
    ///
    /// Handles stay valid, and what was counted so far is still pushed. It may block on a reader,
    /// never on a writer.
    pub fn reset(&self, prefix: &str) -> usize {
        let (view, mut count) = (self.view(), 0);
        for series in view.under(&self.expand(prefix)) {
            series.reset();
            count += 1;
        }
        count
    }

    fn remove_under(&self, prefix: &str, chosen: impl Fn(Kind) -> bool) -> usize {
        let prefix = self.expand(prefix);
        let mut draft = self.draft();
        let doomed: Vec<_> = draft
            .state
            .under(&prefix)
            .filter(|series| chosen(series.kind()))
            .cloned()
            .collect();
        if draft.state.forget(&prefix, chosen) || !doomed.is_empty() {
            draft.remove(doomed)
        } else {
            0
        }
    }
}

impl Draft<'_> {
    /// Takes series that are in the draft out of the registry, and returns how many.
    pub(super) fn remove(mut self, doomed: Vec<SeriesRef>) -> usize {
        doomed.iter().for_each(|series| self.state.remove(series));
        self.publish();
        // After publishing, so that an update that finds its series closed finds the tree without it.
        doomed.iter().for_each(|series| series.close());
        let room = self.state.options.max_series;
        let unpushed: usize = self
            .writer
            .lanes
            .iter_mut()
            .map(|lane| lane.retire(&doomed, room))
            .sum();
        let (registry, pushed) = (self.registry, self.writer.lanes.iter().any(Lane::is_tapped));
        drop(self);
        doomed
            .iter()
            .for_each(|series| series.release_user_code(pushed));
        if unpushed > 0 {
            registry.count_own("oneup.dropped.unpushed", unpushed as u64);
            registry.warn_once("unpushed", "", || {
                "more than max_series series were removed in one period; the rest are not pushed".into()
            });
        }
        doomed.len()
    }
}
