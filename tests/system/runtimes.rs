use std::sync::{Arc, Barrier};

use oneup_metrics::{Key, Registry};
use tokio::runtime::{Builder, Runtime};

use crate::Served;
use crate::common::eventually;

fn runtime(workers: usize) -> Runtime {
    Builder::new_multi_thread()
        .worker_threads(workers)
        .build()
        .unwrap()
}

fn gauge(registry: &Registry, name: &str) -> Option<f64> {
    let key = Key::new(format!("tokio.{name}")).label("runtime", "main");
    registry.value(key).map(|value| value.as_f64())
}

fn counter(registry: &Registry, name: &str) -> f64 {
    let key = Key::new(format!("tokio.worker.{name}")).label("runtime", "main");
    registry.value(key.label("worker", 0)).unwrap().as_f64()
}

#[test]
fn the_series_and_the_page_have_the_figures_of_this_moment_without_our_own_task() {
    let (served, runtime, gate) = (Served::new(0), runtime(1), Arc::new(Barrier::new(2)));
    for registry in [&Registry::new(), &served.registry, &served.registry] {
        registry.watch_runtime("main", runtime.handle()).unwrap();
    }
    let blocked = Arc::clone(&gate);
    runtime.spawn(async move { _ = [blocked.wait(), blocked.wait()] });
    gate.wait();
    (0..3).for_each(|_| drop(runtime.spawn(async {})));
    let gauges = || {
        ["workers", "alive_tasks", "global_queue_depth"].map(|name| gauge(&served.registry, name))
    };
    let (blocked, json) = (gauges(), served.json("/system_info"));
    let (page, scrape) = (served.page("/system_info"), served.page("/metrics"));
    gate.wait();

    assert_eq!(blocked, [1.0, 4.0, 3.0].map(Some));
    let line = "\n\nRuntimes:\n    name=\"main\" workers=1 alive_tasks=4 global_queue_depth=3 busy_seconds=0";
    assert!(page.contains(line), "{page}");
    assert_eq!(json["runtimes"][0]["alive_tasks"], 4);
    for line in [
        "tokio_alive_tasks{runtime=\"main\"} 4\n",
        "\ntokio_worker_parks_total{runtime=\"main\",worker=\"0\"} ",
    ] {
        assert!(scrape.contains(line), "{scrape}");
    }
    eventually("the tasks end", || gauges() == [1.0, 0.0, 0.0].map(Some));
}

#[test]
fn at_shutdown_the_gauges_go_and_the_counters_end_on_tokios_own_totals_however_often_they_were_read()
 {
    let (served, mut totals) = (Served::new(0), (0.0, 0.0));
    for _ in 0..2 {
        let runtime = runtime(1);
        let metrics = runtime.metrics();
        for _ in 0..20 {
            served
                .registry
                .watch_runtime("main", runtime.handle())
                .unwrap();
            runtime.block_on(runtime.spawn(async {})).unwrap();
            counter(&served.registry, "busy");
        }
        eventually("the worker sleeps", || {
            metrics.worker_park_unpark_count(0) % 2 == 1
        });
        let least = (
            metrics.worker_total_busy_duration(0),
            metrics.worker_park_count(0),
        );
        drop(runtime);
        let busy = counter(&served.registry, "busy") - totals.0;
        let most = metrics.worker_total_busy_duration(0).as_secs_f64() + 1e-9;
        assert!((least.0.as_secs_f64() - 1e-9..=most).contains(&busy) && busy > 0.0);
        let parks = counter(&served.registry, "parks") - totals.1;
        assert!((least.1..=metrics.worker_park_count(0)).contains(&(parks as u64)));
        totals = (totals.0 + busy, totals.1 + parks);
        assert_eq!(gauge(&served.registry, "workers"), None);
    }
    assert!(!served.page("/system_info").contains("Runtimes"));
    assert_eq!(served.page("/system_info/runtimes"), "Runtimes:\n");
}

#[test]
fn a_runtime_is_freed_although_its_registry_lives_and_is_never_read() {
    let registry = Registry::new();
    for mut builder in [Builder::new_multi_thread(), Builder::new_current_thread()] {
        // The runtime's shared state holds its hooks.
        let canary = Arc::new(());
        let held = Arc::clone(&canary);
        let runtime = builder
            .on_thread_park(move || _ = Arc::strong_count(&held))
            .build()
            .unwrap();
        registry.watch_runtime("main", runtime.handle()).unwrap();
        drop((builder, runtime));
        assert_eq!(Arc::strong_count(&canary), 1);
    }
    let error = registry.watch_runtime("", runtime(1).handle()).unwrap_err();
    assert_eq!(
        error.to_string(),
        "setting `runtime name`: expected 1 to 1024 bytes, found 0"
    );
}

#[test]
fn readers_that_overlap_a_shutdown_leave_no_gauge_behind() {
    for _ in 0..100 {
        let (registry, runtime) = (Registry::new(), runtime(1));
        registry.watch_runtime("main", runtime.handle()).unwrap();
        std::thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| (0..20).for_each(|_| _ = gauge(&registry, "workers")));
            }
            gauge(&registry, "workers");
            drop(runtime);
        });
        assert_eq!(gauge(&registry, "workers"), None);
    }
}
