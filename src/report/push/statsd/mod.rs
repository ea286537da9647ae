//! The StatsD lane: each period becomes datagrams, which a thread sends.

mod client;
mod firsts;
mod link;
mod sender;
mod socket;

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

pub use self::client::StatsdClient;
use self::link::Link;
use self::sender::{Queue, Sender};
use super::collect::{Collector, Data, Row};
use super::engine::Lane;
use super::filter::{Filter, SentDirectly};
use super::lock;
use super::namer::{Namer, log_renaming, subject};
use super::options::{CounterMode, FirstTotal, StatsdOptions};
use super::pusher::Output;
use super::schedule::{Beat, Now, Schedule};
use super::worker::{Control, Worker};
use crate::error::Result;
use crate::format::push::names::{Name, Naming};
use crate::format::push::protocol::StatsdProtocol;
use crate::format::push::statsd::{LineType, Packer, rate_for_weight};
use crate::metric::{Amount, Kind, Quantiles, Value};
use crate::registry::{Registry, RegistryOptions, TapOptions};

struct StatsdLane {
    options: StatsdOptions,
    schedule: Schedule,
    collector: Collector,
    filter: Filter,
    namer: Namer,
    link: Arc<Link>,
    queue: Arc<Mutex<Queue>>,
    sender: Arc<Control>,
    dropped: Arc<AtomicU64>,
}

pub(super) fn prepare(
    registry: &Registry,
    settings: &RegistryOptions,
    options: StatsdOptions,
    prefix: &str,
    labels: &BTreeMap<String, String>,
) -> Result<(Output, StatsdClient)> {
    let lists = [&*options.include, &options.exclude, &options.fields];
    let filter = Filter::new("statsd", registry, settings, lists)?;
    let naming = Naming::statsd(options.protocol, settings.names, prefix, labels);
    if options.protocol == StatsdProtocol::Dogstatsd && labels.contains_key("host") {
        log::warn!(
            "labels: Datadog's agent takes `host` for the sender's host, in place of its own"
        );
    }
    let link = Link::open(&options.host, options.port)?;
    let client = StatsdClient::on(link.clone(), naming.clone(), &options, settings);
    let queue = Arc::<Mutex<Queue>>::default();
    let dropped = Arc::<AtomicU64>::default();
    let sender = Sender {
        dropped: dropped.clone(),
        registry: registry.clone(),
        link: link.clone(),
        queue: queue.clone(),
        period: options.period,
    };
    let worker = Worker::spawn("oneup-statsd", sender)?;
    let (target, sender) = (format!("StatsD at {}", link.server), worker.control.clone());
    let lane_dropped = dropped.clone();

    let counts = TapOptions {
        baseline: options.first_total == FirstTotal::Baseline,
        whole: options.protocol == StatsdProtocol::Estatsd,
    };
    let open_lane = move |registry: &Registry| -> Box<dyn Lane> {
        Box::new(StatsdLane {
            schedule: Schedule::unstamped(options.period, Now::read(registry.clock())),
            collector: Collector::new(registry, "statsd", CounterMode::Sum, counts),
            namer: Namer::new(naming, options.distributions),
            dropped: lane_dropped,
            options,
            filter,
            link,
            queue,
            sender,
        })
    };
    Ok((
        Output {
            target,
            worker,
            dropped,
            open_lane: Some(Box::new(open_lane)),
        },
        client,
    ))
}

impl StatsdLane {
    /// Gives each line of a row: its field, type, value and sample rate.
    ///
    /// A server adds counts up, so they hold only what it has not been sent. It keeps a gauge's
    /// last value, so statistics cover the whole period so far.
    fn lines(
        &self,
        row: &Row,
        length: Duration,
        quantiles: &Quantiles,
        mut each: impl FnMut(&str, LineType, Value, f64),
    ) {
        let fresh = Value::Integer(row.fresh);
        match &row.data {
            Data::Sum(Amount::ZERO) | Data::Samples(_)
                if self.options.skip_idle && row.fresh == 0 => {}
            // Only samples are carried, so a sum is all new.
            Data::Sum(sum) => each("", LineType::Count, sum.value(), 1.0),
            Data::Samples(samples) if self.options.distributions => {
                let Some(samples) = samples else { return };
                for bucket in samples.buckets() {
                    let value = Value::Float(match row.series.kind() {
                        Kind::Timer => (bucket.value * 1e9).round() / 1e6,
                        _ => bucket.value,
                    });
                    each(
                        "",
                        LineType::Distribution,
                        value,
                        rate_for_weight(bucket.count),
                    );
                }
            }
            data => row.points(length, quantiles, |field, value| match (data, field) {
                _ if !self.filter.takes_field(field) => {}
                (Data::Samples(_), "count") => each(field, LineType::Count, fresh, 1.0),
                _ => each(field, LineType::Gauge, value, 1.0),
            }),
        }
    }
}

impl Lane for StatsdLane {
    fn schedule(&mut self) -> &mut Schedule {
        &mut self.schedule
    }

    fn report(&mut self, registry: &Registry, beat: Beat) {
        self.link.publish(registry);
        let direct = registry.extension::<SentDirectly>().0.lock().clone();
        let is_direct = |path: &str| {
            let mut prefixes = path
                .match_indices('.')
                .map(|(at, _)| &path[..at])
                .chain([path]);
            !direct.is_empty() && prefixes.any(|prefix| direct.contains(prefix))
        };
        let collect = |filter: &Filter| {
            let wanted = |path: &str| filter.takes_path(path) && !is_direct(path);
            self.collector.collect(wanted, |_| true)
        };
        let mut rows = self.namer.settle(registry, &mut self.filter, collect);
        let quantiles = &self.filter.quantiles(registry);

        let mut packer = Packer::new(self.options.protocol, self.options.max_datagram);
        let mut name = Name::default();
        for row in &rows {
            let path = row.series.path();
            self.lines(
                row,
                beat.length,
                quantiles,
                |field, line_type, value, rate| {
                    let (naming, subject) = (&self.namer.naming, &subject(row, field));
                    let mut yielded = self.namer.has_yielded(row, field);
                    naming.write(subject, yielded, &mut name);
                    if self.namer.is_mistyped(row, field)
                        || !self.link.types.allows(name.parts().0, line_type as u16)
                    {
                        yielded = true;
                        name.yield_to_other_type(line_type as u8);
                    }
                    match packer.push(&name, line_type, value, rate) {
                        Ok(()) => log_renaming(registry, "StatsD", path, &name, yielded),
                        Err(refusal) => {
                            self.link.dropped.add(1);
                            registry.note_drops("oneup.statsd.dropped", path, 1, || {
                                format!(
                                    "values of `{path}` are not sent to StatsD: {}",
                                    refusal.reason()
                                )
                            });
                        }
                    }
                },
            );
        }
        let overflow = lock(&self.queue).push(packer.finish());
        self.sender.wake();
        if overflow > 0 {
            // Relaxed: a flush reads it after taking the engine's lock.
            self.dropped.fetch_add(overflow, Ordering::Relaxed);
            self.link.give_up(
                overflow,
                &std::io::Error::other("points could not be sent in time"),
            );
            self.link.publish(registry);
        }
        if !beat.closes && !self.options.distributions {
            rows.retain(|row| matches!(row.data, Data::Samples(_)));
            self.collector.carry(rows);
        }
    }
}
