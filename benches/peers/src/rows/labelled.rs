//! A counter that is found by two label values on every update, among 16 series.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::fast::RandomState;
use measured::lasso::{RodeoReader, Spur};
use metrics::with_local_recorder;
use oneup_metrics::{Registry, increment};
use opentelemetry::KeyValue;
use paracord::ParaCord;

use super::counter;
use super::path::{ClientFamily, FastFamily, known};
use crate::contender::{Contender, ONE_AND_TWO};
use crate::readers::{Otel, exporter, exporter_total, measured_total, our_total};
use crate::row::Row;

const METHODS: [&str; 4] = ["GET", "PUT", "POST", "DELETE"];
const STATUSES: [&str; 4] = ["200", "204", "404", "500"];
const SERIES: usize = METHODS.len() * STATUSES.len();

/// The labels of the call with this index, hidden from the optimiser.
#[inline(always)]
pub fn labels(index: usize) -> (&'static str, &'static str) {
    let (methods, statuses) = std::hint::black_box(&(METHODS, STATUSES));
    (methods[index % 4], statuses[index / 4 % 4])
}

#[derive(measured::LabelGroup)]
#[label(set = AnyLabelsSet)]
struct AnyLabels<'a> {
    #[label(dynamic_with = ParaCord, default)]
    method: &'a str,
    #[label(dynamic_with = ParaCord, default)]
    status: &'a str,
}

#[derive(measured::LabelGroup)]
#[label(set = KnownLabelsSet)]
struct KnownLabels<'a> {
    #[label(fixed_with = RodeoReader<Spur, RandomState>)]
    method: &'a str,
    #[label(fixed_with = RodeoReader<Spur, RandomState>)]
    status: &'a str,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, prometheus_client::encoding::EncodeLabelSet)]
struct ClientLabels {
    method: &'static str,
    status: &'static str,
}

impl metered::LabelSet for ClientLabels {
    fn for_each_label(&self, each: &mut dyn FnMut(&str, &str)) {
        each("method", self.method);
        each("status", self.status);
    }
}

#[derive(Clone, PartialEq, Eq, Hash, fastmetrics::derive::LabelSet)]
struct FastLabels {
    method: &'static str,
    status: &'static str,
}

pub fn two_labels() -> Row {
    let ours = Contender::counting(
        "oneup-metrics",
        Registry::new(),
        |registry, lap| {
            let map = registry.map();
            let _enabled = map.enable();
            lap.run(&(), |_, i| {
                let (method, status) = labels(i);
                increment!("bench"; "method" => method, "status" => status);
            });
        },
        |registry| our_total(registry, "bench"),
    );
    let known_in_advance = Contender::counting(
        "measured, fixed set",
        measured::CounterVec::with_label_set(KnownLabelsSet::new(
            known(&METHODS),
            known(&STATUSES),
        )),
        |family, lap| {
            lap.run(family, |family, i| {
                let (method, status) = labels(i);
                family.inc(KnownLabels { method, status });
            });
        },
        |family| measured_total(family, "bench"),
    );
    Row::new(ONE_AND_TWO, ours)
        .floor(counter::bare_atomic())
        .against("", &[], peers())
        .against(
            "against a mode that knows every value in advance",
            &[],
            [known_in_advance],
        )
}

fn sum(one: impl Fn(&'static str, &'static str) -> u64) -> u64 {
    (0..SERIES)
        .map(labels)
        .map(|(method, status)| one(method, status))
        .sum()
}

fn peers() -> Vec<Contender> {
    let otel = Otel::new();
    let options = prometheus::Opts::new("bench", "help");
    vec![
        Contender::counting(
            "prometheus",
            prometheus::IntCounterVec::new(options, &["method", "status"]).unwrap(),
            |family, lap| {
                lap.run(family, |family, i| {
                    let (method, status) = labels(i);
                    family.with_label_values(&[method, status]).inc();
                });
            },
            |family| sum(|method, status| family.with_label_values(&[method, status]).get()),
        ),
        Contender::counting(
            "prometheus-client",
            ClientFamily::<ClientLabels>::default(),
            |family, lap| {
                lap.run(family, |family, i| {
                    let (method, status) = labels(i);
                    family.get_or_create(&ClientLabels { method, status }).inc();
                });
            },
            |family| {
                sum(|method, status| family.get_or_create(&ClientLabels { method, status }).get())
            },
        ),
        Contender::counting(
            "fastmetrics",
            FastFamily::<FastLabels>::default(),
            |family, lap| {
                lap.run(family, |family, i| {
                    let (method, status) = labels(i);
                    family.with_or_new(&FastLabels { method, status }, |one| one.inc());
                });
            },
            |family| {
                sum(|method, status| {
                    family.with_or_new(&FastLabels { method, status }, |one| one.total())
                })
            },
        ),
        Contender::counting(
            "fast-telemetry",
            fast_telemetry::DynamicCounter::new(2),
            |family, lap| {
                lap.run(family, |family, i| {
                    let (method, status) = labels(i);
                    family.inc(&[("method", method), ("status", status)]);
                });
            },
            |family| family.sum_all() as u64,
        ),
        Contender::counting(
            "measured",
            measured::CounterVec::<AnyLabelsSet>::new(),
            |family, lap| {
                lap.run(family, |family, i| {
                    let (method, status) = labels(i);
                    family.inc(AnyLabels { method, status });
                });
            },
            |family| measured_total(family, "bench"),
        ),
        Contender::counting(
            "metrics",
            exporter(),
            |recorder, lap| {
                with_local_recorder(recorder, || {
                    lap.run(&(), |_, i| {
                        let (method, status) = labels(i);
                        metrics::counter!("bench", "method" => method, "status" => status)
                            .increment(1);
                    });
                });
            },
            |recorder| exporter_total(recorder, "bench"),
        ),
        Contender::counting(
            "metrics-lib",
            metrics_lib::Registry::new(),
            |registry, lap| {
                lap.run(registry, |registry, i| {
                    let (method, status) = labels(i);
                    let labels = [("method", method), ("status", status)].into();
                    registry.counter_with("bench", &labels).inc();
                });
            },
            |registry| {
                registry
                    .counter_entries()
                    .iter()
                    .map(|one| one.2.get())
                    .sum()
            },
        ),
        Contender::counting(
            "metered",
            metered::Family::<ClientLabels, AtomicU64>::default(),
            |family, lap| {
                lap.run(family, |family, i| {
                    let (method, status) = labels(i);
                    family.with(&ClientLabels { method, status }, metered::Counter::incr);
                });
            },
            |family| {
                sum(|method, status| {
                    family.with(&ClientLabels { method, status }, |one| one.load(Relaxed))
                })
            },
        ),
        Contender::counting(
            "opentelemetry",
            (otel.meter().u64_counter("bench").build(), otel),
            |(counter, _), lap| {
                lap.run(counter, |counter, i| {
                    let (method, status) = labels(i);
                    counter.add(
                        1,
                        &[
                            KeyValue::new("method", method),
                            KeyValue::new("status", status),
                        ],
                    );
                });
            },
            |(_, otel)| otel.total(),
        ),
    ]
}
