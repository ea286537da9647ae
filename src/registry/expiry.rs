//! Removing series that have been idle for `expire_after`.
//!
//! Updates read no clock. A sweep notes each series' activity, and counts idleness from the sweep
//! that last saw it change, so a series goes late rather than early.
//!
//! A group of declared metrics holds its series. It is let go when all of them have been idle, and
//! they then expire as any others.

use std::collections::HashSet;
use std::time::Duration;

use super::Registry;
use super::state::State;
use crate::cells::free_retired;
use crate::key::covers;
use crate::metric::{Cause, Kind, Lender, Series, SeriesRef, TICK, free_orphans, gather};

/// A series outstays its time by two sweeps at most, so by half of it with this many.
const SWEEPS_PER_EXPIRY: u32 = 4;

/// Series expire this many at a time, so that only microseconds lie between the last look at one
/// and its closing.
const AT_ONCE: usize = 32;

#[derive(Default)]
pub(super) struct Expiry {
    series: Idle,
    groups: Idle,
    last_sweep: Duration,
}

/// By the id of a series or a group: its activity, and since when that has been so.
#[derive(Default)]
struct Idle(foldhash::HashMap<u64, (u64, Duration)>);

/// How long the series under a prefix may be idle.
pub(super) struct IdleRule<'a> {
    prefix: &'a str,
    limit: Duration,
    /// The exporter's rule is for some kinds only, and pays no heed to the facade's handles.
    kinds: Option<&'a [Kind]>,
}

impl IdleRule<'_> {
    /// Whether, of all the `rules`, this one is for a `series` under its prefix.
    fn governs(&self, series: &Series, rules: &[Self]) -> bool {
        let overrules = |other: &Self| {
            other.prefix.len() > self.prefix.len() && covers(other.prefix, series.path())
        };
        self.kinds
            .is_none_or(|kinds| kinds.contains(&series.kind()))
            && !rules.iter().any(overrules)
    }
}

impl Idle {
    /// Notes an `activity`, and returns since when it has been the same.
    fn note(&mut self, before: &Self, id: u64, activity: u64, now: Duration) -> Duration {
        let same = before.0.get(&id).filter(|old| old.0 == activity);
        let since = same.map_or(now, |old| old.1);
        self.0.insert(id, (activity, since));
        since
    }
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
            *self.0.expiry.lock() = Expiry::default();
            return Duration::MAX;
        };
        let due = self.0.expiry.lock().last_sweep + interval;
        if now < due && !self.clock().is_manual() {
            return due;
        }
        let held = (self.0.holder.get().map(|holder| (holder.held)())).unwrap_or_default();
        gather();
        let groups = self.directory().groups();
        let idle = self.0.expiry.lock().sweep_groups(groups, &rules, now);
        if !idle.is_empty() {
            (self.directory()).keep_groups(|group| !idle.contains(&group.id()));
        }
        // Groups that were replaced, or were still lent when they were let go, hold series too.
        free_retired();
        free_orphans();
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
    /// Returns the ids of the groups whose time is up. Their series have been idle just as long.
    fn sweep_groups(
        &mut self,
        groups: Vec<Lender>,
        rules: &[IdleRule<'_>],
        now: Duration,
    ) -> HashSet<u64> {
        let (before, mut idle) = (std::mem::take(&mut self.groups), HashSet::new());
        for group in groups {
            let applies = |rule: &&IdleRule<'_>| {
                (group.series().iter())
                    .any(|series| covers(rule.prefix, series.path()) && rule.governs(series, rules))
            };
            let Some(limit) = rules.iter().filter(applies).map(|rule| rule.limit).min() else {
                continue;
            };
            let each = Vec::from_iter(group.series().iter().map(|one| (one.id(), one.activity())));
            let activity = (each.iter()).fold(0, |sum: u64, one| sum.wrapping_add(one.1));
            let since = self.groups.note(&before, group.id(), activity, now);
            if now.saturating_sub(since) >= limit && !group.is_lent() {
                idle.insert(group.id());
                let each = each.into_iter();
                (self.series.0).extend(each.map(|(id, activity)| (id, (activity, since))));
            }
        }
        idle
    }

    /// Returns the series whose time is up, each with its activity.
    fn sweep<'a>(
        &mut self,
        state: &'a State,
        rules: &[IdleRule<'_>],
        held: &HashSet<usize>,
        now: Duration,
    ) -> Vec<(&'a SeriesRef, u64)> {
        let (before, mut expired) = (std::mem::take(&mut self.series), Vec::new());
        self.last_sweep = now;
        for rule in rules {
            for series in (state.under(rule.prefix)).filter(|series| rule.governs(series, rules)) {
                // In a strict registry a path that lost its last series could never come back.
                let declared = state.options.strict
                    && state
                        .first_at(series.path())
                        .is_some_and(|first| first.id() == series.id());
                let spared = rule.kinds.is_none() && held.contains(&series.route().address());
                if declared || series.own || series.is_held() || spared {
                    continue;
                }
                let activity = series.activity();
                let since = self.series.note(&before, series.id(), activity, now);
                if now.saturating_sub(since) >= rule.limit {
                    expired.push((series, activity));
                }
            }
        }
        expired
    }
}
