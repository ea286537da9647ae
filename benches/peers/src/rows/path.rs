//! A counter that is found by name on every update.
//!
//! Of the peers only `metrics` and metrics-lib look a metric up by name. The others get the string
//! as the value of a family's one label, which is how their users would count by a run-time string.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::fast::RandomState;
use measured::lasso::{Rodeo, RodeoReader, Spur};
use metrics::with_local_recorder;
use oneup_metrics::{Registry, increment};
use opentelemetry::KeyValue;
use paracord::ParaCord;

use super::{counter, facade};
use crate::contender::{Contender, ONE_AND_TWO};
use crate::readers::{Otel, exporter, exporter_total, measured_total, our_total};
use crate::row::Row;

pub fn literal() -> Row {
    let ours = Contender::counting(
        "oneup-metrics",
        Registry::new(),
        |registry, lap| {
            let map = registry.map();
            let _enabled = map.enable();
            lap.run(&(), |_, _| increment!("bench.requests"));
        },
        |registry| our_total(registry, "bench"),
    );
    Row::new(ONE_AND_TWO, ours)
        .floor(counter::bare_atomic())
        .against("", &[Some(30.0), Some(60.0)], [facade::exporter_counter()])
        .against(
            "against the peers' handles",
            &[Some(1.0), Some(1.0)],
            counter::peers(2),
        )
}

const COUNT: usize = 1024;

/// The strings are leaked, so that no peer has to copy one to build its key.
type Names = &'static [&'static str; COUNT];

fn names() -> Names {
    let mut names: [&'static str; COUNT] =
        std::array::from_fn(|index| &*format!("bench.route_{index}.requests").leak());
    fastrand::Rng::with_seed(2).shuffle(&mut names);
    Box::leak(Box::new(names))
}

#[derive(measured::LabelGroup)]
#[label(set = AnyNameSet)]
pub struct AnyName<'a> {
    #[label(dynamic_with = ParaCord, default)]
    pub name: &'a str,
}

#[derive(measured::LabelGroup)]
#[label(set = KnownNameSet)]
struct KnownName<'a> {
    #[label(fixed_with = RodeoReader<Spur, RandomState>)]
    name: &'a str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, prometheus_client::encoding::EncodeLabelSet)]
pub struct ClientName {
    pub name: &'static str,
}

impl metered::LabelSet for ClientName {
    fn for_each_label(&self, each: &mut dyn FnMut(&str, &str)) {
        each("name", self.name);
    }
}

#[derive(Clone, PartialEq, Eq, Hash, fastmetrics::derive::LabelSet)]
pub struct FastName {
    pub name: &'static str,
}

pub type ClientFamily<L> =
    prometheus_client::metrics::family::Family<L, prometheus_client::metrics::counter::Counter>;
pub type FastFamily<L> =
    fastmetrics::metrics::family::Family<L, fastmetrics::metrics::counter::Counter>;

/// A set of label values that `measured` is told in advance.
pub fn known(values: &[&str]) -> RodeoReader<Spur, RandomState> {
    values
        .iter()
        .collect::<Rodeo<Spur, RandomState>>()
        .into_reader()
}

pub fn run_time() -> Row {
    let names = names();
    let ours = Contender::counting(
        "oneup-metrics",
        (Registry::new(), names),
        |(registry, names), lap| {
            let map = registry.map();
            let _enabled = map.enable();
            lap.run(names, |names, i| increment!(names[i % COUNT]));
        },
        |(registry, _)| our_total(registry, "bench"),
    );
    let known_in_advance = Contender::counting(
        "measured, fixed set",
        (
            measured::CounterVec::with_label_set(KnownNameSet::new(known(names))),
            names,
        ),
        |state, lap| {
            lap.run(state, |(family, names), i| {
                family.inc(KnownName {
                    name: names[i % COUNT],
                })
            });
        },
        |(family, _)| measured_total(family, "bench"),
    );
    Row::new(ONE_AND_TWO, ours)
        .floor(counter::bare_atomic())
        .against("", &[Some(2.0), Some(4.0)], peers(names))
        .against(
            "against a mode that knows every string in advance",
            &[],
            [known_in_advance],
        )
}

fn peers(names: Names) -> Vec<Contender> {
    let otel = Otel::new();
    let options = prometheus::Opts::new("bench", "help");
    vec![
        Contender::counting(
            "prometheus",
            (
                prometheus::IntCounterVec::new(options, &["name"]).unwrap(),
                names,
            ),
            |state, lap| {
                lap.run(state, |(family, names), i| {
                    family.with_label_values(&[names[i % COUNT]]).inc();
                });
            },
            |(family, names)| {
                names
                    .iter()
                    .map(|name| family.with_label_values(&[name]).get())
                    .sum()
            },
        ),
        Contender::counting(
            "prometheus-client",
            (ClientFamily::<ClientName>::default(), names),
            |state, lap| {
                lap.run(state, |(family, names), i| {
                    family
                        .get_or_create(&ClientName {
                            name: names[i % COUNT],
                        })
                        .inc();
                });
            },
            |(family, names)| {
                names
                    .iter()
                    .map(|name| family.get_or_create(&ClientName { name }).get())
                    .sum()
            },
        ),
        Contender::counting(
            "fastmetrics",
            (FastFamily::<FastName>::default(), names),
            |state, lap| {
                lap.run(state, |(family, names), i| {
                    family.with_or_new(
                        &FastName {
                            name: names[i % COUNT],
                        },
                        |one| one.inc(),
                    );
                });
            },
            |(family, names)| {
                let one = |name| family.with(&FastName { name }, |one| one.total());
                names.iter().copied().filter_map(one).sum()
            },
        ),
        Contender::counting(
            "fast-telemetry",
            (
                fast_telemetry::DynamicCounter::with_max_series(2, 2 * COUNT),
                names,
            ),
            |state, lap| {
                lap.run(state, |(family, names), i| {
                    family.inc(&[("name", names[i % COUNT])])
                });
            },
            |(family, _)| family.sum_all() as u64,
        ),
        Contender::counting(
            "measured",
            (measured::CounterVec::<AnyNameSet>::new(), names),
            |state, lap| {
                lap.run(state, |(family, names), i| {
                    family.inc(AnyName {
                        name: names[i % COUNT],
                    })
                });
            },
            |(family, _)| measured_total(family, "bench"),
        ),
        Contender::counting(
            "metrics",
            (exporter(), names),
            |(recorder, names), lap| {
                with_local_recorder(recorder, || {
                    lap.run(names, |names, i| {
                        metrics::counter!(names[i % COUNT]).increment(1)
                    });
                });
            },
            |(recorder, _)| exporter_total(recorder, "bench"),
        ),
        Contender::counting(
            "metrics-lib",
            (metrics_lib::Registry::new(), names),
            |state, lap| {
                lap.run(state, |(registry, names), i| {
                    registry.counter(names[i % COUNT]).inc()
                })
            },
            |(registry, names)| names.iter().map(|name| registry.counter(name).get()).sum(),
        ),
        Contender::counting(
            "metered",
            (metered::Family::<ClientName, AtomicU64>::default(), names),
            |state, lap| {
                lap.run(state, |(family, names), i| {
                    let name = names[i % COUNT];
                    family.with(&ClientName { name }, metered::Counter::incr);
                });
            },
            |(family, names)| {
                let one = |&name| family.with(&ClientName { name }, |one| one.load(Relaxed));
                names.iter().map(one).sum()
            },
        ),
        Contender::counting(
            "opentelemetry",
            (otel.meter().u64_counter("bench").build(), names, otel),
            |state, lap| {
                lap.run(state, |(counter, names, _), i| {
                    counter.add(1, &[KeyValue::new("name", names[i % COUNT])]);
                });
            },
            |(_, _, otel)| otel.total(),
        ),
    ]
}
