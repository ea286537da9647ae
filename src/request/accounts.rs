//! What all requests of one [`Requests`](super::Requests) share, and where their figures go.

use std::sync::{Arc, Once, Weak};
use std::time::Duration;

use arc_swap::ArcSwap;
use once_cell::sync::Lazy;

use crate::error::{Quoted, Result};
use crate::metric::Target;
use crate::registry::Registry;
#[cfg(feature = "statsd")]
use crate::report::StatsdClient;

use super::directory::Directory;
use super::names::{Names, OTHER, Traffic};
use super::options::RequestOptions;
use super::slot::Slot;
use super::status::Status;
use super::sums::Sums;
use super::table::EntryId;
use super::types::{Pair, Placed, RequestType};

/// Every set of accounts that is in use, oldest first.
static ACTIVE: Lazy<ArcSwap<Vec<Weak<Accounts>>>> = Lazy::new(ArcSwap::default);

/// Aligned so that the reference count, which each request changes, shares no cache line with
/// the fields, which each request reads.
#[repr(align(128))]
pub(super) struct Accounts {
    pub(super) registry: Registry,
    pub(super) names: Names,
    pub(super) directory: Directory,
    #[cfg(feature = "statsd")]
    pub(super) statsd: Option<StatsdClient>,
    activated: Once,
}

impl Accounts {
    pub(super) fn new(registry: &Registry, options: &RequestOptions) -> Self {
        Self {
            registry: registry.clone(),
            names: Names::new(options),
            directory: Directory::new(),
            #[cfg(feature = "statsd")]
            statsd: None,
            activated: Once::new(),
        }
    }

    /// Lets `by_id` find these requests, and keeps the periodic push from repeating them. It waits
    /// for the first request, so that unused accounts keep nobody else's metrics from StatsD.
    pub(super) fn activate(self: &Arc<Self>) {
        if self.activated.is_completed() {
            return;
        }
        self.activated.call_once(|| {
            ACTIVE.rcu(|active| {
                let live = active.iter().filter(|other| other.strong_count() > 0);
                let all = live.cloned().chain([Arc::downgrade(self)]);
                all.collect::<Vec<_>>()
            });
            #[cfg(feature = "statsd")]
            if self.statsd.is_some() {
                for subtree in self.names.event_subtrees() {
                    self.registry.exclude_from_statsd(&subtree);
                }
            }
        });
        // Outside the `Once`, since a logger may open a request.
        #[cfg(feature = "statsd")]
        self.warn_of_unsent();
    }

    /// Accounts that send no events lose their way to StatsD if they share paths with ones that do.
    #[cfg(feature = "statsd")]
    #[cold]
    fn warn_of_unsent(&self) {
        let app = self.names.app();
        let mut namesakes = Self::active_for(self.registry.id(), app);
        if namesakes.any(|other| other.statsd.is_some() != self.statsd.is_some()) {
            self.registry.warn_once("requests shared app", app, || {
                format!(
                    "two `Requests` share the app `{app}` and only one sends to StatsD, so the \
                     other's requests do not reach it: use Running::requests, or another app"
                )
            });
        }
    }

    /// Those in use that record under `app` in one registry.
    fn active_for(registry: u64, app: &str) -> impl Iterator<Item = Arc<Self>> {
        Self::active().filter(move |one| one.registry.id() == registry && one.names.app() == app)
    }

    /// Those in use, newest first.
    pub(super) fn active() -> impl Iterator<Item = Arc<Self>> {
        let active = ACTIVE.load();
        (0..active.len())
            .rev()
            .filter_map(move |index| active[index].upgrade())
    }

    /// Counts a start, also under the request's type if it has one yet.
    pub(super) fn started(&self, of: Option<&RequestType>) {
        let add_gauge = |path: &str| self.add_in_flight_gauge(path);
        let all = self.names.all_requests.iter();
        self.count_starts(all.chain(of.map(|of| &of.traffic)));
        (self.names.in_flight).update(&self.registry, add_gauge, None);
    }

    pub(super) fn count_starts<'a>(&self, traffic: impl Iterator<Item = &'a Traffic> + Clone) {
        for Traffic { started, .. } in traffic.clone() {
            started.count(&self.registry);
        }
        #[cfg(feature = "statsd")]
        if let Some(statsd) = &self.statsd {
            let mut batch = statsd.batch();
            for Traffic { started, time } in traffic {
                batch.count(if statsd.shares_names() { time } else { started }.path(), 1);
            }
            batch.send();
        }
    }

    /// Counts and logs what went wrong in finding a `pair` its place.
    pub(super) fn note_place(&self, pair: &Pair, placed: Placed) {
        if placed.id == EntryId::OVERFLOW {
            self.overflowed(
                "the `max_labels` of request labels and actions",
                &pair.segments[0],
            );
        }
        if let Some(clash) = placed.clash {
            self.registry
                .warn_once("request label", &clash, || clash.clone());
        }
    }

    pub(super) fn ended(&self, of: &RequestType, status: Status, took: Duration, sums: &Sums) {
        let requests = self.traffic(of).map(|traffic| (&traffic.time, took));
        self.publish(self.names.status(status), |each| {
            requests.iter().for_each(|&(slot, time)| each(slot, time));
            self.upstream_times(of, sums, each);
        });
    }

    /// Calls that ended after their request did.
    pub(super) fn late(&self, of: &RequestType, sums: &Sums) {
        self.registry.count_own("oneup.requests.late_calls", 1);
        self.publish(&[], |each| self.upstream_times(of, sums, each));
    }

    /// Counts, and logs once, that a name was one too many and is accounted as `other`.
    #[cold]
    pub(super) fn overflowed(&self, limit: &str, name: &str) {
        self.registry.count_own("oneup.requests.overflowed", 1);
        self.registry.warn_once("requests", limit, || {
            let name = Quoted(name);
            format!("{name} is past {limit}; it and further ones are accounted as `{OTHER}`")
        });
    }

    fn traffic<'a>(&'a self, of: &'a RequestType) -> [&'a Traffic; 3] {
        let [application, host] = &self.names.all_requests;
        [application, host, &of.traffic]
    }

    fn upstream_times(&self, of: &RequestType, sums: &Sums, each: &mut dyn FnMut(&Slot, Duration)) {
        for (upstream, sum) in sums.by_both(&self.names) {
            each(&upstream.time, sum.time);
        }
        for (prefix, sum) in sums.by_prefix() {
            each(self.names.by_prefix(of, prefix), sum.time);
        }
    }

    /// Counts one in each of `counters` and records each of `times`, in that order.
    fn publish(&self, counters: &[Slot], times: impl Fn(&mut dyn FnMut(&Slot, Duration))) {
        for counter in counters {
            counter.count(&self.registry);
        }
        times(&mut |timer, time| timer.record(&self.registry, time));
        #[cfg(feature = "statsd")]
        if let Some(statsd) = &self.statsd {
            let mut batch = statsd.batch();
            for counter in counters {
                batch.count(counter.path(), 1);
            }
            times(&mut |timer, time| batch.timing(timer.path(), time));
            batch.send();
        }
    }

    /// A callback, so that a request pays nothing for it and a reset cannot put it out of step.
    #[cold]
    fn add_in_flight_gauge(&self, path: &str) -> Result<Target> {
        let (registry, app) = (self.registry.id(), self.names.app().to_owned());
        let read = move || {
            let ours = Self::active_for(registry, &app);
            let open: usize = ours.map(|accounts| accounts.directory.open_count()).sum();
            open as f64
        };
        self.registry.gauge_fn(path, read)?;
        Ok(self.registry.gauge(path)?.target().clone())
    }
}
