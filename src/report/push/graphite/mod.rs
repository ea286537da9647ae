//! The Graphite lane: periods go into a store, from which a thread sends them.

mod connection;
mod sender;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use self::sender::Sender;
use super::collect::BySeries;
use super::engine::Lane;
use super::filter::Filter;
use super::lock;
use super::namer::Namer;
use super::options::{FirstTotal, GraphiteOptions};
use super::pusher::Output;
use super::recorder::{Recorder, Selection};
use super::resolve::{Resolver, endpoint};
use super::schedule::{Beat, Now, Schedule};
use super::store::{Losses, Store};
use super::worker::{Control, Worker};
use crate::error::Result;
use crate::format::push::names::Naming;
use crate::registry::{Registry, RegistryOptions, TapOptions};

/// The period that was open when a registry last stopped pushing. If it starts again within that
/// period, the next report overwrites the last on the server, so it has to include it.
#[derive(Default)]
struct Unfinished(Mutex<Option<(String, Schedule, BySeries)>>);

struct GraphiteLane {
    server: String,
    recorder: Recorder,
    namer: Namer,
    sender: Arc<Control>,
    dropped: Arc<AtomicU64>,
}

pub(super) fn prepare(
    registry: &Registry,
    settings: &RegistryOptions,
    options: GraphiteOptions,
    prefix: &str,
    labels: &BTreeMap<String, String>,
) -> Result<Output> {
    let lists = [&*options.include, &options.exclude, &options.fields];
    let filter = Filter::new("graphite", registry, settings, lists)?;
    let selection = Selection {
        filter,
        counters: options.counters,
        skip_idle: options.skip_idle,
        counts: TapOptions {
            baseline: options.first_total == FirstTotal::Baseline,
            whole: false,
        },
    };
    let naming = Naming::graphite(settings.names, prefix, labels);
    let store = Arc::new(Mutex::new(Store::new(
        options.generation,
        options.max_bytes,
        options.resend,
    )));
    let resolver = Resolver::new(&options.host, options.port);
    let sender = Sender::new(registry, &options, naming.clone(), store.clone(), resolver);
    let dropped = sender.dropped.clone();
    let worker = Worker::spawn("oneup-graphite", sender)?;
    let server = endpoint(&options.host, options.port);
    let (target, sender) = (format!("Graphite at {server}"), worker.control.clone());
    let lane_dropped = dropped.clone();

    let open_lane = move |registry: &Registry| -> Box<dyn Lane> {
        let now = Now::read(registry.clock());
        let schedule = Schedule::in_seconds(options.period, now);
        let mut recorder = Recorder::new(
            registry,
            "graphite",
            schedule,
            options.generation,
            selection,
            store,
        );
        let unfinished = lock(&registry.extension::<Unfinished>().0).take();
        if let Some((earlier_server, schedule, carried)) = unfinished
            && earlier_server == server
            && recorder.schedule.resume(schedule, now)
        {
            recorder.collector.carried = carried;
        }
        let namer = Namer::new(naming, false);
        Box::new(GraphiteLane {
            server,
            recorder,
            namer,
            sender,
            dropped: lane_dropped,
        })
    };
    Ok(Output {
        target,
        worker,
        dropped,
        open_lane: Some(Box::new(open_lane)),
    })
}

impl Lane for GraphiteLane {
    fn schedule(&mut self) -> &mut Schedule {
        &mut self.recorder.schedule
    }

    fn report(&mut self, registry: &Registry, beat: Beat) {
        let Recorder {
            collector,
            selection: Selection { filter, .. },
            ..
        } = &mut self.recorder;
        let collect = |filter: &Filter| collector.collect(|path| filter.takes_path(path), |_| true);
        let rows = self.namer.settle(registry, filter, collect);
        let losses = self
            .recorder
            .record(beat, rows, |row, field| self.namer.has_yielded(row, field));
        self.sender.wake();
        // Relaxed: a flush reads it after taking the engine's lock.
        self.dropped.fetch_add(losses.dropped, Ordering::Relaxed);
        count_losses(registry, losses);
        if losses.dropped > 0 && self.sender.time_left().is_some() {
            let (server, points) = (&self.server, losses.dropped);
            log::warn!("Graphite at {server}: gathering the last {points} points took too long");
        } else if losses.dropped > 0 {
            registry.warn_once("graphite backlog", &self.server, || {
                format!(
                    "the oldest unsent points for Graphite at {} are being dropped, because they \
                     exceed graphite.generation or graphite.max_bytes; see oneup.graphite.dropped",
                    self.server
                )
            });
        }
    }

    fn stop(self: Box<Self>, registry: &Registry) {
        let Recorder {
            schedule,
            collector,
            ..
        } = self.recorder;
        let unfinished = (self.server, schedule, collector.carried);
        *lock(&registry.extension::<Unfinished>().0) = Some(unfinished);
    }

    fn recorder(&mut self) -> Option<&mut Recorder> {
        Some(&mut self.recorder)
    }
}

fn count_losses(registry: &Registry, losses: Losses) {
    registry.count_own("oneup.graphite.dropped", losses.dropped);
    registry.count_own("oneup.graphite.unconfirmed", losses.unconfirmed);
}
