//! Removing series that have been idle for `expire_after`.
//!
//! Updates read no clock. A sweep notes each series' activity, and counts idleness from the sweep
//! that last saw it change, so a series goes late rather than early.

use std::collections::HashSet;
use std::time::Duration;

use super::Registry;
use super::state::State;
use crate::key::covers;
use crate::metric::{Cause, Kind, SeriesRef, TICK, gather};

/// A series outstays its time by two sweeps at most, so by half of it with this many.
const SWEEPS_PER_EXPIRY: u32 = 4;

/// Series expire this many at a time, so that only microseconds lie between the last look at one
/// and its closing.
const AT_ONCE: usize = 32;

#[derive(Default)]
pub(super) struct Expiry {
    /// By series id: its activity, and since when that has been so.
    idle: foldhash::HashMap<u64, (u64, Duration)>,
    last_sweep: Duration,
}

/// How long the series under a prefix may be idle.
pub(super) struct IdleRule<'a> {
    prefix: &'a str,
    limit: Duration,
    /// The exporter's rule is for some kinds only, and pays no heed to the facade's handles.
    kinds: Option<&'a [Kind]>,
}

impl State {
    pub(super) fn idle_rules(&self) -> impl Iterator<Item = IdleRule<'_>> {
        let own = (self.limits.iter())
            .filter_map(|(limit, _)| Some((&*limit.prefix, limit.expire_after?, None)));
        let exporters = (self
            .options
            .mimicry
            .iter()
            .flat_map(|mimicry| &mimicry.idle))
        .map(|(kinds, limit)| ("", *limit, Some(&**kinds)));
        (own.chain(exporters)).map(|(prefix, limit, kinds)| IdleRule {
            prefix,
            limit,
            kinds,
        })
    }
}

impl Registry {
    /// Sweeps if that is due, and returns when it next is.
    pub(super) fn expire(&self) -> Duration {
        let (state, now) = (&*self.state(), self.clock().now());
        let rules = Vec::from_iter(state.idle_rules());
        let Some(interval) = rules
            .iter()
            .map(|rule| TICK.min(rule.limit / SWEEPS_PER_EXPIRY))
            .min()
        else {
            self.0.expiry.lock().idle = Default::default();
            return Duration::MAX;
        };
        let due = self.0.expiry.lock().last_sweep + interval;
        if now < due && !self.clock().is_manual() {
            return due;
        }
        let held = (self.0.holder.get().map(|holder| (holder.held)())).unwrap_or_default();
        gather();
        let expired = self.0.expiry.lock().sweep(state, &rules, &held, now);
        let removed = expired.chunks(AT_ONCE).map(|some| self.expire_some(some));
        self.count_own("oneup.expired", removed.sum::<usize>() as u64);
        now + interval
    }

    /// Removes those of the series whose activity is still the same, and returns how many.
    fn expire_some(&self, idle: &[(&SeriesRef, u64)]) -> usize {
        self.0.turns.give_way();
        let mut draft = self.draft();
        gather();
        // `try_expire` also fails for a series that is removed already.
        let expires = |(series, activity): &&(&SeriesRef, u64)| {
            series.activity() == *activity && series.try_expire()
        };
        let (doomed, activities): (Vec<_>, Vec<u64>) = (idle.iter().filter(expires))
            .map(|&(series, activity)| (series.clone(), activity))
            .unzip();
        if doomed.is_empty() {
            return 0;
        }
        for series in &doomed {
            draft.state.remember(series);
            draft.state.remove(series);
        }
        draft.finish_removal(&doomed);
        gather();
        for (series, activity) in doomed.iter().zip(activities) {
            if series.activity() != activity {
                self.refuse(Cause::Removed, series.path());
            }
        }
        doomed.len()
    }
}

impl Expiry {
    /// Returns the series whose time is up, each with its activity.
    fn sweep<'a>(
        &mut self,
        state: &'a State,
        rules: &[IdleRule<'_>],
        held: &HashSet<usize>,
        now: Duration,
    ) -> Vec<(&'a SeriesRef, u64)> {
        let (before, mut expired) = (std::mem::take(&mut self.idle), Vec::new());
        self.last_sweep = now;
        for &IdleRule {
            prefix,
            limit,
            kinds,
        } in rules
        {
            for series in state.under(prefix) {
                let overruled = rules.iter().any(|other| {
                    other.prefix.len() > prefix.len() && covers(other.prefix, series.path())
                });
                // In a strict registry a path that lost its last series could never come back.
                let declared = state.options.strict
                    && state
                        .first_at(series.path())
                        .is_some_and(|first| first.id() == series.id());
                let spared = match kinds {
                    Some(kinds) => !kinds.contains(&series.kind()),
                    None => held.contains(&series.route().address()),
                };
                if overruled || declared || series.own || series.is_held() || spared {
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
