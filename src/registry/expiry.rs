//! Removing series that have been idle for `expire_after`.
//!
//! Updates read no clock. A sweep notes each series' activity, and counts idleness from the sweep
//! that last saw it change, so a series goes late rather than early.

use std::collections::HashSet;
use std::sync::Weak;
use std::time::Duration;

use super::Registry;
use super::state::State;
use crate::key::covers;
use crate::metric::{Cause, SeriesRef, TICK};

/// A series outstays its time by two sweeps at most, so by half of it with this many.
const SWEEPS_PER_EXPIRY: u32 = 4;

/// Something that hands out its own kind of handle.
pub(crate) trait Holder: Send + Sync {
    /// Adds the ids of the series that users hold through it.
    fn held(&self, ids: &mut HashSet<u64>);
}

#[derive(Default)]
pub(super) struct Expiry {
    /// By series id: its activity, and since when that has been so.
    idle: foldhash::HashMap<u64, (u64, Duration)>,
    last_sweep: Duration,
    holders: Vec<Weak<dyn Holder>>,
}

impl Registry {
    pub(crate) fn add_holder(&self, holder: Weak<dyn Holder>) {
        let holders = &mut self.0.upkeep.lock().expiry.holders;
        holders.retain(|holder| holder.strong_count() > 0);
        holders.push(holder);
    }

    /// Sweeps if that is due, and returns when it next is.
    pub(super) fn expire(&self, state: &State, now: Duration) -> Duration {
        let rules: Vec<_> = state
            .limits
            .iter()
            .filter_map(|(limit, _)| Some((&*limit.prefix, limit.expire_after?)))
            .collect();
        let Some(interval) = rules
            .iter()
            .map(|(_, idle)| TICK.min(*idle / SWEEPS_PER_EXPIRY))
            .min()
        else {
            self.0.upkeep.lock().expiry.idle = Default::default();
            return Duration::MAX;
        };
        let (due, holders) = {
            let expiry = &self.0.upkeep.lock().expiry;
            (expiry.last_sweep + interval, expiry.holders.clone())
        };
        if now < due && !self.clock().is_manual() {
            return due;
        }
        let mut held = HashSet::new();
        holders
            .iter()
            .filter_map(Weak::upgrade)
            .for_each(|holder| holder.held(&mut held));
        let expired = self.0.upkeep.lock().expiry.sweep(state, &rules, &held, now);
        let removed = expired
            .into_iter()
            .filter(|&(series, activity)| self.expire_one(series, activity))
            .count();
        self.count_own("oneup.expired", removed as u64);
        now + interval
    }

    /// One at a time, so that only microseconds lie between the last look and the closing.
    fn expire_one(&self, series: &SeriesRef, activity: u64) -> bool {
        let mut draft = self.draft();
        // `try_expire` also fails for a series that is removed already.
        if series.activity() != activity || !series.try_expire() {
            return false;
        }
        draft.state.remember(series);
        draft.remove(vec![series.clone()]);
        if series.activity() != activity {
            self.refuse(Cause::Removed, series.path());
        }
        true
    }
}

impl Expiry {
    /// Returns the series whose time is up, each with its activity.
    fn sweep<'a>(
        &mut self,
        state: &'a State,
        rules: &[(&str, Duration)],
        held: &HashSet<u64>,
        now: Duration,
    ) -> Vec<(&'a SeriesRef, u64)> {
        let (before, mut expired) = (std::mem::take(&mut self.idle), Vec::new());
        self.last_sweep = now;
        for &(prefix, limit) in rules {
            for series in state.under(prefix) {
                let overruled = rules
                    .iter()
                    .any(|(other, _)| other.len() > prefix.len() && covers(other, series.path()));
                // In a strict registry a path that lost its last series could never come back.
                let declared = state.options.strict
                    && state
                        .first_at(series.path())
                        .is_some_and(|first| first.id() == series.id());
                if overruled
                    || declared
                    || series.own
                    || series.is_held()
                    || held.contains(&series.id())
                {
                    continue;
                }
                let activity = series.activity();
                let since = before
                    .get(&series.id())
                    .filter(|old| old.0 == activity)
                    .map_or(now, |old| old.1);
                self.idle.insert(series.id(), (activity, since));
                if now.saturating_sub(since) >= limit {
                    expired.push((series, activity));
                }
            }
        }
        expired
    }
}
