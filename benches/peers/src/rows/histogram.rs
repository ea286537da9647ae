//! A histogram through a handle, with samples spread evenly over four decades.
//!
//! Each peer gets the samples in the type that it takes. Peers with fixed buckets get only twelve,
//! which is far coarser, and so quicker to search, than what gives quantiles within 1%.

use std::sync::{LazyLock, Mutex};

use measured::metric::histogram::Thresholds;
use oneup_metrics::Registry;

use super::counter::bare_atomic;
use crate::contender::{Contender, Lap, ONE_AND_TWO};
use crate::readers::{
    BOUNDS, Otel, client_total, exporter, exporter_total, float_bounds, measured_total, nm_count,
};
use crate::row::Row;

const COUNT: usize = 4096;

static INTEGERS: LazyLock<[u64; COUNT]> = LazyLock::new(|| {
    let mut rng = fastrand::Rng::with_seed(3);
    std::array::from_fn(|_| 10f64.powf(2.0 + 4.0 * rng.f64()) as u64)
});

static FLOATS: LazyLock<[f64; COUNT]> = LazyLock::new(|| INTEGERS.map(|sample| sample as f64));

fn each_integer<S>(lap: &Lap, state: &S, record: impl Fn(&S, u64)) {
    let samples = &*INTEGERS;
    lap.run(state, move |state, i| record(state, samples[i % COUNT]));
}

pub fn each_float<S>(lap: &Lap, state: &S, record: impl Fn(&S, f64)) {
    let samples = &*FLOATS;
    lap.run(state, move |state, i| record(state, samples[i % COUNT]));
}

pub fn integers() -> Row {
    let registry = Registry::new();
    let ours = Contender::counting(
        "oneup-metrics",
        (registry.histogram("bench").unwrap(), registry),
        |(histogram, _), lap| each_integer(lap, histogram, |h, sample| h.record(sample)),
        |(histogram, _)| histogram.snapshot().count(),
    );
    let peers = integer_peers().into_iter().chain(float_peers());
    Row::new(ONE_AND_TWO, ours)
        .floor(bare_atomic())
        .against("", &[Some(1.5), Some(1.5)], peers)
        .against(
            "against one that keeps no sum, minimum or maximum",
            &[None, Some(2.0)],
            metriken(),
        )
        .against(
            "against modes that must be flushed by hand",
            &[],
            flushed_by_hand(),
        )
}

pub fn floats() -> Row {
    let registry = Registry::new();
    let ours = Contender::counting(
        "oneup-metrics",
        (registry.histogram("bench").unwrap(), registry),
        |(histogram, _), lap| each_float(lap, histogram, |h, sample| h.record(sample)),
        |(histogram, _)| histogram.snapshot().count(),
    );
    Row::new(ONE_AND_TWO, ours)
        .floor(bare_atomic())
        .against("", &[], float_peers())
}

thread_local! {
    static NM_PULLED: nm::Event =
        nm::Event::builder().name("pulled_samples").histogram(&BOUNDS).build();
    static NM_PUSHER: nm::MetricsPusher = nm::MetricsPusher::new();
    static NM_PUSHED: nm::Event<nm::Push> = nm::Event::builder()
        .name("pushed_samples")
        .histogram(&BOUNDS)
        .pusher_local(&NM_PUSHER)
        .build();
}

fn integer_peers() -> Vec<Contender> {
    let otel = Otel::new();
    let meter = otel.meter();
    let bound = meter
        .u64_histogram("bench")
        .with_boundaries(float_bounds().into())
        .build();
    vec![
        Contender::counting(
            "nm",
            (),
            |none, lap| each_integer(lap, none, |_, sample| NM_PULLED.with(|e| e.observe(sample))),
            |_| nm_count("pulled_samples"),
        ),
        Contender::counting(
            "fast-telemetry",
            fast_telemetry::Histogram::new(&BOUNDS.map(|bound| bound as u64), 2),
            |histogram, lap| each_integer(lap, histogram, |h, sample| h.record(sample)),
            |histogram| histogram.count(),
        ),
        Contender::counting(
            "fast-telemetry, distribution",
            fast_telemetry::Distribution::new(2),
            |histogram, lap| each_integer(lap, histogram, |h, sample| h.record(sample)),
            |histogram| histogram.count(),
        ),
        Contender::counting(
            "`Mutex<hdrhistogram>`",
            Mutex::new(hdrhistogram::Histogram::<u64>::new_with_max(1 << 20, 2).unwrap()),
            |histogram, lap| {
                each_integer(lap, histogram, |h, sample| {
                    h.lock().unwrap().record(sample).unwrap()
                });
            },
            |histogram| histogram.lock().unwrap().len(),
        ),
        Contender::counting(
            "opentelemetry, bound",
            (bound.bind(&[]), otel),
            |(histogram, _), lap| each_integer(lap, histogram, |h, sample| h.record(sample)),
            |(_, otel)| otel.total(),
        ),
    ]
}

fn prometheus_histogram() -> prometheus::Histogram {
    let options = prometheus::HistogramOpts::new("bench", "help").buckets(float_bounds().into());
    prometheus::Histogram::with_opts(options).unwrap()
}

fn float_peers() -> Vec<Contender> {
    let recorder = exporter();
    let client = prometheus_client::metrics::histogram::Histogram::new(float_bounds());
    let mut client_registry = prometheus_client::registry::Registry::default();
    client_registry.register("bench", "help", client.clone());
    vec![
        Contender::counting(
            "prometheus",
            prometheus_histogram(),
            |histogram, lap| each_float(lap, histogram, |h, sample| h.observe(sample)),
            |histogram| histogram.get_sample_count(),
        ),
        Contender::counting(
            "prometheus-client",
            (client, client_registry),
            |(histogram, _), lap| each_float(lap, histogram, |h, sample| h.observe(sample)),
            |(_, registry)| client_total(registry, "bench_count"),
        ),
        Contender::counting(
            "fastmetrics",
            fastmetrics::metrics::histogram::Histogram::new(float_bounds()),
            |histogram, lap| each_float(lap, histogram, |h, sample| h.observe(sample)),
            |histogram| histogram.with_snapshot(|snapshot| snapshot.count()),
        ),
        Contender::counting(
            "measured",
            measured::Histogram::with_metadata(Thresholds::with_buckets(float_bounds())),
            |histogram, lap| each_float(lap, histogram, |h, sample| h.observe(sample)),
            |histogram| measured_total(histogram, "bench_count"),
        ),
        Contender::counting(
            "metrics-lib",
            metrics_lib::Histogram::with_buckets(float_bounds()),
            |histogram, lap| each_float(lap, histogram, |h, sample| h.observe(sample)),
            |histogram| histogram.count(),
        ),
        Contender::counting(
            "metered",
            metered::BucketHistogram::new(metered::Buckets::custom(float_bounds())),
            |histogram, lap| each_float(lap, histogram, |h, sample| _ = h.observe(sample)),
            |histogram| histogram.count(),
        ),
        Contender::counting(
            "metrics",
            (
                metrics::with_local_recorder(&recorder, || metrics::histogram!("bench")),
                recorder,
            ),
            |(histogram, _), lap| each_float(lap, histogram, |h, sample| h.record(sample)),
            |(_, recorder)| exporter_total(recorder, "bench_count"),
        ),
    ]
}

/// 128 buckets an octave, which is within 1%.
fn metriken() -> [Contender; 2] {
    fn count(histogram: Option<metriken::histogram::Histogram>) -> u64 {
        histogram.map_or(0, |histogram| histogram.as_slice().iter().sum())
    }
    [
        Contender::counting(
            "metriken",
            metriken::AtomicCounterHistogram::new(7, 64),
            |histogram, lap| each_integer(lap, histogram, |h, sample| _ = h.increment(sample)),
            |histogram| count(histogram.load()),
        ),
        Contender::counting(
            "metriken, sharded",
            metriken::ShardedCounterHistogram::new(7, 64),
            |histogram, lap| each_integer(lap, histogram, |h, sample| _ = h.increment(sample)),
            |histogram| count(histogram.load()),
        ),
    ]
}

/// A reader sees nothing of these until the writing thread flushes. The flush is not timed.
fn flushed_by_hand() -> [Contender; 2] {
    [
        Contender::counting(
            "prometheus, local",
            prometheus_histogram(),
            |histogram, lap| {
                let local = histogram.local();
                each_float(lap, &local, |local, sample| local.observe(sample));
                local.flush();
            },
            |histogram| histogram.get_sample_count(),
        ),
        Contender::counting(
            "nm, pushed",
            (),
            |none, lap| {
                each_integer(lap, none, |_, sample| NM_PUSHED.with(|e| e.observe(sample)));
                NM_PUSHER.with(nm::MetricsPusher::push);
            },
            |_| nm_count("pushed_samples"),
        ),
    ]
}
