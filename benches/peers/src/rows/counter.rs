//! A counter through a handle. Other rows borrow these contenders.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use oneup_metrics::Registry;

use crate::contender::{Contender, ONE_AND_TWO};
use crate::readers::{Otel, exporter, exporter_total, measured_total, nm_count};
use crate::row::Row;

pub fn by_handle() -> Row {
    Row::new(ONE_AND_TWO, ours())
        .floor(bare_atomic())
        .against("", &[Some(1.5), Some(2.0)], peers(2))
        .against(
            "against modes that must be flushed by hand",
            &[],
            flushed_by_hand(),
        )
}

/// No peer has a meter: their users count, and leave rates to the server.
pub fn meter() -> Row {
    let registry = Registry::new();
    let ours = Contender::counting(
        "oneup-metrics",
        (registry.meter("bench").unwrap(), registry),
        |(meter, _), lap| lap.run(meter, |meter, _| meter.mark()),
        |(meter, _)| meter.snapshot().count,
    );
    Row::new(ONE_AND_TWO, ours)
        .floor(bare_atomic())
        .against("", &[], peers(2))
}

pub fn ours() -> Contender {
    let registry = Registry::new();
    Contender::counting(
        "oneup-metrics",
        (registry.counter("bench").unwrap(), registry),
        |(counter, _), lap| lap.run(counter, |counter, _| counter.inc()),
        |(counter, _)| counter.value(),
    )
}

pub fn bare_atomic() -> Contender {
    Contender::counting(
        "a shared `AtomicU64`",
        AtomicU64::new(0),
        |cell, lap| lap.run(cell, |cell, _| _ = cell.fetch_add(1, Relaxed)),
        |cell| cell.load(Relaxed),
    )
}

thread_local! {
    static NM_PULLED: nm::Event = nm::Event::builder().name("pulled").build();
    static NM_PUSHER: nm::MetricsPusher = nm::MetricsPusher::new();
    static NM_PUSHED: nm::Event<nm::Push> =
        nm::Event::builder().name("pushed").pusher_local(&NM_PUSHER).build();
}

/// Every peer's handle, with a shard for each of `threads` where the user chooses.
pub fn peers(threads: usize) -> Vec<Contender> {
    let recorder = exporter();
    let otel = Otel::new();
    vec![
        Contender::counting(
            "prometheus",
            prometheus::IntCounter::new("bench", "help").unwrap(),
            |counter, lap| lap.run(counter, |counter, _| counter.inc()),
            |counter| counter.get(),
        ),
        Contender::counting(
            "prometheus-client",
            <prometheus_client::metrics::counter::Counter>::default(),
            |counter, lap| lap.run(counter, |counter, _| _ = counter.inc()),
            |counter| counter.get(),
        ),
        Contender::counting(
            "fastmetrics",
            <fastmetrics::metrics::counter::Counter>::default(),
            |counter, lap| lap.run(counter, |counter, _| counter.inc()),
            |counter| counter.total(),
        ),
        Contender::counting(
            "fast-telemetry",
            fast_telemetry::Counter::new(threads),
            |counter, lap| lap.run(counter, |counter, _| counter.inc()),
            |counter| counter.sum() as u64,
        ),
        Contender::counting(
            "measured",
            measured::Counter::new(),
            |counter, lap| lap.run(counter, |counter, _| counter.inc()),
            |counter| measured_total(counter, "bench"),
        ),
        Contender::counting(
            "metriken",
            metriken::Counter::new(),
            |counter, lap| lap.run(counter, |counter, _| _ = counter.increment()),
            |counter| counter.value(),
        ),
        Contender::counting(
            "metriken, sharded",
            metriken::ShardedCounterGroup::new(1),
            |group, lap| lap.run(group, |group, _| _ = group.increment(0)),
            |group| group.value(0).unwrap_or(0),
        ),
        Contender::counting(
            "metrics",
            (
                metrics::with_local_recorder(&recorder, || metrics::counter!("bench")),
                recorder,
            ),
            |(counter, _), lap| lap.run(counter, |counter, _| counter.increment(1)),
            |(_, recorder)| exporter_total(recorder, "bench"),
        ),
        Contender::counting(
            "metrics-lib",
            metrics_lib::Counter::new(),
            |counter, lap| lap.run(counter, |counter, _| counter.inc()),
            |counter| counter.get(),
        ),
        Contender::counting(
            "metrics-lib, sharded",
            metrics_lib::ShardedCounter::new(),
            |counter, lap| lap.run(counter, |counter, _| counter.inc()),
            |counter| counter.get(),
        ),
        Contender::counting(
            "metered",
            AtomicU64::new(0),
            |counter, lap| lap.run(counter, |counter, _| metered::Counter::incr(counter)),
            |counter| counter.load(Relaxed),
        ),
        Contender::counting(
            "nm",
            (),
            |none, lap| lap.run(none, |_, _| NM_PULLED.with(nm::Event::observe_once)),
            |_| nm_count("pulled"),
        ),
        Contender::counting(
            "opentelemetry, bound",
            (otel.meter().u64_counter("bench").build().bind(&[]), otel),
            |(counter, _), lap| lap.run(counter, |counter, _| counter.add(1)),
            |(_, otel)| otel.total(),
        ),
    ]
}

/// A reader sees nothing of these until the writing thread flushes. The flush is not timed.
fn flushed_by_hand() -> [Contender; 2] {
    [
        Contender::counting(
            "prometheus, local",
            prometheus::IntCounter::new("bench", "help").unwrap(),
            |counter, lap| {
                let local = counter.local();
                lap.run(&local, |local, _| local.inc());
                local.flush();
            },
            |counter| counter.get(),
        ),
        Contender::counting(
            "nm, pushed",
            (),
            |none, lap| {
                lap.run(none, |_, _| NM_PUSHED.with(nm::Event::observe_once));
                NM_PUSHER.with(nm::MetricsPusher::push);
            },
            |_| nm_count("pushed"),
        ),
    ]
}
