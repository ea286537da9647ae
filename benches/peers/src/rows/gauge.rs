//! A floating-point gauge through a handle.

use std::hint::black_box;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::Relaxed};

use oneup_metrics::Registry;

use crate::contender::{Contender, ONE_AND_TWO};
use crate::readers::{Otel, exporter, exporter_total, measured_total};
use crate::row::Row;

const TARGETS: &[Option<f64>] = &[Some(1.5), Some(3.0)];

type ClientGauge = prometheus_client::metrics::gauge::Gauge<f64, AtomicU64>;
type FastGauge = fastmetrics::metrics::gauge::Gauge<f64>;

pub fn set() -> Row {
    let (registry, recorder, otel) = (Registry::new(), exporter(), Otel::new());
    let ours = Contender::setting(
        "oneup-metrics",
        (registry.gauge("bench").unwrap(), registry),
        |(gauge, _), lap| lap.run(gauge, |gauge, i| gauge.set(i as f64)),
        |(gauge, _)| gauge.value(),
    );
    let floor = Contender::setting(
        "a shared `AtomicU64`",
        AtomicU64::new(0),
        |cell, lap| lap.run(cell, |cell, i| cell.store((i as f64).to_bits(), Relaxed)),
        |cell| f64::from_bits(cell.load(Relaxed)),
    );
    let peers = [
        Contender::setting(
            "prometheus",
            prometheus::Gauge::new("bench", "help").unwrap(),
            |gauge, lap| lap.run(gauge, |gauge, i| gauge.set(i as f64)),
            |gauge| gauge.get(),
        ),
        Contender::setting(
            "prometheus-client",
            ClientGauge::default(),
            |gauge, lap| lap.run(gauge, |gauge, i| _ = gauge.set(i as f64)),
            |gauge| gauge.get(),
        ),
        Contender::setting(
            "fastmetrics",
            FastGauge::default(),
            |gauge, lap| lap.run(gauge, |gauge, i| gauge.set(i as f64)),
            |gauge| gauge.get(),
        ),
        Contender::setting(
            "fast-telemetry",
            fast_telemetry::GaugeF64::new(),
            |gauge, lap| lap.run(gauge, |gauge, i| gauge.set(i as f64)),
            |gauge| gauge.get(),
        ),
        Contender::setting(
            "measured",
            measured::FloatGauge::new(),
            |gauge, lap| lap.run(gauge, |gauge, i| gauge.set(i as f64)),
            |gauge| measured_total(gauge, "bench") as f64,
        ),
        Contender::setting(
            "metrics-lib",
            metrics_lib::Gauge::new(),
            |gauge, lap| lap.run(gauge, |gauge, i| gauge.set(i as f64)),
            |gauge| gauge.get(),
        ),
        Contender::setting(
            "metrics",
            (
                metrics::with_local_recorder(&recorder, || metrics::gauge!("bench")),
                recorder,
            ),
            |(gauge, _), lap| lap.run(gauge, |gauge, i| gauge.set(i as f64)),
            |(_, recorder)| exporter_total(recorder, "bench") as f64,
        ),
        Contender::setting(
            "opentelemetry, bound",
            (otel.meter().f64_gauge("bench").build().bind(&[]), otel),
            |(gauge, _), lap| lap.run(gauge, |gauge, i| gauge.record(i as f64)),
            |(_, otel)| otel.total() as f64,
        ),
    ];
    Row::new(ONE_AND_TWO, ours)
        .floor(floor)
        .against("", &[], peers)
}

pub fn add() -> Row {
    let (registry, recorder, otel) = (Registry::new(), exporter(), Otel::new());
    let ours = Contender::counting(
        "oneup-metrics",
        (registry.gauge("bench").unwrap(), registry),
        |(gauge, _), lap| lap.run(gauge, |gauge, _| gauge.add(1.0)),
        |(gauge, _)| gauge.value() as u64,
    );
    let peers = [
        Contender::counting(
            "prometheus",
            prometheus::Gauge::new("bench", "help").unwrap(),
            |gauge, lap| lap.run(gauge, |gauge, _| gauge.add(1.0)),
            |gauge| gauge.get() as u64,
        ),
        Contender::counting(
            "prometheus-client",
            ClientGauge::default(),
            |gauge, lap| lap.run(gauge, |gauge, _| _ = gauge.inc_by(1.0)),
            |gauge| gauge.get() as u64,
        ),
        Contender::counting(
            "fastmetrics",
            FastGauge::default(),
            |gauge, lap| lap.run(gauge, |gauge, _| gauge.inc_by(1.0)),
            |gauge| gauge.get() as u64,
        ),
        Contender::counting(
            "measured",
            measured::FloatGauge::new(),
            |gauge, lap| lap.run(gauge, |gauge, _| gauge.inc_by(1.0)),
            |gauge| measured_total(gauge, "bench"),
        ),
        Contender::counting(
            "metrics-lib",
            metrics_lib::Gauge::new(),
            |gauge, lap| lap.run(gauge, |gauge, _| gauge.add(1.0)),
            |gauge| gauge.get() as u64,
        ),
        Contender::counting(
            "metrics",
            (
                metrics::with_local_recorder(&recorder, || metrics::gauge!("bench")),
                recorder,
            ),
            |(gauge, _), lap| lap.run(gauge, |gauge, _| gauge.increment(1.0)),
            |(_, recorder)| exporter_total(recorder, "bench"),
        ),
        Contender::counting(
            "opentelemetry, bound",
            (
                otel.meter().f64_up_down_counter("bench").build().bind(&[]),
                otel,
            ),
            |(gauge, _), lap| lap.run(gauge, |gauge, _| gauge.add(1.0)),
            |(_, otel)| otel.total(),
        ),
    ];
    let whole_numbers = [
        Contender::counting(
            "prometheus, integer",
            prometheus::IntGauge::new("bench", "help").unwrap(),
            |gauge, lap| lap.run(gauge, |gauge, _| gauge.add(1)),
            |gauge| gauge.get() as u64,
        ),
        Contender::counting(
            "prometheus-client, integer",
            prometheus_client::metrics::gauge::Gauge::<i64, AtomicI64>::default(),
            |gauge, lap| lap.run(gauge, |gauge, _| _ = gauge.inc_by(1)),
            |gauge| gauge.get() as u64,
        ),
        Contender::counting(
            "metrics-lib, integer",
            metrics_lib::UpDownCounter::new(),
            |gauge, lap| lap.run(gauge, |gauge, _| gauge.add(1)),
            |gauge| gauge.get() as u64,
        ),
        Contender::counting(
            "metered",
            AtomicI64::new(0),
            |gauge, lap| lap.run(gauge, |gauge, _| metered::Gauge::incr(gauge)),
            |gauge| gauge.load(Relaxed) as u64,
        ),
        Contender::counting(
            "metriken",
            metriken::Gauge::new(),
            |gauge, lap| lap.run(gauge, |gauge, _| _ = gauge.add(1)),
            |gauge| gauge.value() as u64,
        ),
    ];
    Row::new(ONE_AND_TWO, ours)
        .floor(super::counter::bare_atomic())
        .against("", TARGETS, peers)
        .against(
            "against gauges that hold only integers",
            TARGETS,
            whole_numbers,
        )
}

/// A guard that is dropped at once, against adding one to an integer gauge and taking it away.
pub fn track() -> Row {
    let registry = Registry::new();
    let ours = Contender::balanced(
        "oneup-metrics",
        (registry.gauge("bench").unwrap(), registry),
        |(gauge, _), lap| lap.run(gauge, |gauge, _| drop(black_box(gauge.track()))),
        |(gauge, _)| gauge.value(),
    );
    let peers = [
        Contender::balanced(
            "prometheus, integer",
            prometheus::IntGauge::new("bench", "help").unwrap(),
            |gauge, lap| lap.run(gauge, |gauge, _| (gauge.inc(), gauge.dec()).1),
            |gauge| gauge.get() as f64,
        ),
        Contender::balanced(
            "prometheus-client, integer",
            prometheus_client::metrics::gauge::Gauge::<i64, AtomicI64>::default(),
            |gauge, lap| lap.run(gauge, |gauge, _| _ = (gauge.inc(), gauge.dec())),
            |gauge| gauge.get() as f64,
        ),
        Contender::balanced(
            "metrics-lib, integer",
            metrics_lib::UpDownCounter::new(),
            |gauge, lap| lap.run(gauge, |gauge, _| (gauge.inc(), gauge.dec()).1),
            |gauge| gauge.get() as f64,
        ),
    ];
    Row::new(ONE_AND_TWO, ours).against("", TARGETS, peers)
}
