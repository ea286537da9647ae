//! A guard that is started and dropped at once.
//!
//! nm is absent: its clock ticks in milliseconds, so it cannot time what the others can.

use measured::metric::histogram::Thresholds;
use oneup_metrics::Registry;

use super::counter::bare_atomic;
use crate::contender::{Contender, ONE_AND_TWO};
use crate::readers::measured_total;
use crate::row::Row;

pub fn guard() -> Row {
    let registry = Registry::new();
    let ours = Contender::counting(
        "oneup-metrics",
        (registry.timer("bench").unwrap(), registry),
        |(timer, _), lap| lap.run(timer, |timer, _| drop(timer.start())),
        |(timer, _)| timer.snapshot().count(),
    );
    let prometheus = Contender::counting(
        "prometheus",
        prometheus::Histogram::with_opts(prometheus::HistogramOpts::new("bench", "help")).unwrap(),
        |timer, lap| lap.run(timer, |timer, _| drop(timer.start_timer())),
        |timer| timer.get_sample_count(),
    );
    let others = [
        Contender::counting(
            "measured",
            measured::Histogram::with_metadata(Thresholds::<12>::exponential_buckets(0.005, 2.0)),
            |timer, lap| lap.run(timer, |timer, _| drop(timer.start_timer())),
            |timer| measured_total(timer, "bench_count"),
        ),
        Contender::counting(
            "fast-telemetry",
            // A stride of 1 times every call, as the others do.
            fast_telemetry::SampledTimer::with_latency_buckets(2, 1),
            |timer, lap| lap.run(timer, |timer, _| drop(timer.start())),
            |timer| timer.sample_count(),
        ),
        Contender::counting(
            "metrics-lib",
            metrics_lib::Timer::new(),
            |timer, lap| lap.run(timer, |timer, _| drop(timer.start())),
            |timer| timer.count(),
        ),
    ];
    Row::new(ONE_AND_TWO, ours)
        .floor(bare_atomic())
        .against("", &[Some(1.8), Some(1.8)], [prometheus])
        .against("against the other peers' guards", &[], others)
}
