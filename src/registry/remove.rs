//! Removing and resetting series.

use super::{Draft, Registry};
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
        self.remove_under(prefix, |series| series.kind() == kind)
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

    fn remove_under(&self, prefix: &str, chosen: impl Fn(&SeriesRef) -> bool) -> usize {
        let (view, prefix) = (self.view(), self.expand(prefix));
        if !view.under(&prefix).any(&chosen) {
            return 0;
        }
        let draft = self.draft();
        let doomed = draft
            .state
            .under(&prefix)
            .filter(|series| chosen(series))
            .cloned()
            .collect();
        draft.remove(doomed)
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
        let registry = self.registry;
        drop(self);
        if unpushed > 0 {
            registry.count_own("oneup.dropped.unpushed", unpushed as u64);
            registry.warn_once("unpushed", "", || {
                "more than max_series series were removed in one period; the rest are not pushed".into()
            });
        }
        doomed.len()
    }
}
