//! The `metrics` facade's macros: the same code on our recorder and on
//! metrics-exporter-prometheus.

use metrics::{Recorder, with_local_recorder};
use oneup_metrics::Registry;

use super::counter::bare_atomic;
use super::histogram::each_float;
use super::labelled::labels;
use crate::contender::{Contender, Lap, ONE_AND_TWO};
use crate::readers::{exporter, exporter_total, our_total};
use crate::row::Row;

const TARGETS: &[Option<f64>] = &[Some(2.0), Some(4.0)];

/// What a thread does while the recorder is installed.
type Work = fn(&Lap);

pub fn counter() -> Row {
    row(TARGETS, "bench", count)
}

pub fn exporter_counter() -> Contender {
    on_exporter("bench", count)
}

fn count(lap: &Lap) {
    lap.run(&(), |_, _| metrics::counter!("bench.requests").increment(1));
}

pub fn literal_labels() -> Row {
    row(TARGETS, "bench", |lap| {
        lap.run(&(), |_, _| {
            metrics::counter!("bench", "method" => "GET", "status" => "200").increment(1);
        });
    })
}

/// The macro itself allocates and hashes the labels before any recorder is asked.
pub fn run_time_label() -> Row {
    row(TARGETS, "bench", |lap| {
        lap.run(&(), |_, i| {
            metrics::counter!("bench", "method" => labels(i).0).increment(1)
        });
    })
}

pub fn gauge() -> Row {
    row(TARGETS, "bench", |lap| {
        lap.run(&(), |_, _| metrics::gauge!("bench").increment(1.0))
    })
}

pub fn histogram() -> Row {
    row(TARGETS, "bench_count", |lap| {
        each_float(lap, &(), |_, sample| {
            metrics::histogram!("bench").record(sample)
        });
    })
}

pub fn handle() -> Row {
    row(&[], "bench", |lap| {
        lap.run(&metrics::counter!("bench"), |kept, _| kept.increment(1))
    })
}

/// `total` names the samples of the Prometheus page that grow by one with each call.
fn row(targets: &[Option<f64>], total: &'static str, work: Work) -> Row {
    let registry = Registry::new();
    let ours = Contender::counting(
        "oneup-metrics",
        (registry.recorder(), work, registry, total),
        |(recorder, work, ..), lap| install(recorder, *work, lap),
        |(.., registry, total)| our_total(registry, total),
    );
    let row = Row::new(ONE_AND_TWO, ours).floor(bare_atomic());
    row.against("", targets, [on_exporter(total, work)])
}

fn on_exporter(total: &'static str, work: Work) -> Contender {
    Contender::counting(
        "metrics-exporter-prometheus",
        (exporter(), work, total),
        |(recorder, work, _), lap| install(recorder, *work, lap),
        |(recorder, _, total)| exporter_total(recorder, total),
    )
}

fn install(recorder: &dyn Recorder, work: Work, lap: &Lap) {
    with_local_recorder(recorder, || work(lap));
}
