//! An axum service with labelled metrics, under `wrk`, while a real Prometheus scrapes it.

use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Instant;

use axum::extract::Path;
use axum::http::{Method, StatusCode};
use oneup_metrics::{Registry, increment, record};
use serde_json::json;

use crate::common;
use crate::server::Prometheus;

const ROUTES: u32 = 400;

/// The service's own counts, kept without the library.
#[derive(Default)]
struct Own {
    requests: AtomicU64,
    failures: AtomicU64,
    nanos: AtomicU64,
    within_100_us: AtomicU64,
}

fn router(registry: &Registry, own: Arc<Own>) -> axum::Router {
    let in_flight = registry.gauge("http.in_flight").unwrap();
    let serve = move |method: Method, Path(route): Path<u32>| async move {
        let (start, _open) = (Instant::now(), in_flight.track());
        // The task may go on, and drop its guard, on another thread.
        tokio::task::yield_now().await;
        let fails = own.requests.fetch_add(1, Relaxed).is_multiple_of(7);
        let (status, time) = (if fails { 503 } else { 200 }, start.elapsed());
        increment!("http.requests"; "method" => method, "route" => route, "status" => status);
        record!("http.duration", time; "method" => method, "route" => route, "status" => status);
        own.failures.fetch_add(fails.into(), Relaxed);
        own.nanos.fetch_add(time.as_nanos() as u64, Relaxed);
        (own.within_100_us).fetch_add((time.as_nanos() <= 100_000).into(), Relaxed);
        StatusCode::from_u16(status).unwrap()
    };
    axum::Router::new().route("/{route}", axum::routing::any(serve))
}

fn run_wrk(service: std::net::SocketAddr) {
    let script = tempfile::NamedTempFile::new().unwrap();
    let lua = format!(
        "request = function()
            return wrk.format(math.random(4) == 1 and 'PUT' or 'GET', '/' .. math.random({ROUTES}))
        end"
    );
    std::fs::write(&script, lua).unwrap();
    let mut wrk = Command::new("wrk");
    wrk.args(["-t1", "-c32", "-d5s", "-s"]).arg(script.path());
    let output = wrk.arg(format!("http://{service}/")).output().expect("wrk");
    assert!(output.status.success(), "{output:?}");
}

#[test]
#[ignore = "needs Prometheus and wrk: run scripts/test-servers"]
fn under_wrk_prometheus_gets_the_services_own_totals() {
    let (registry, own) = (Registry::new(), Arc::new(Own::default()));
    let running = registry.start("[http]\nport = 0".parse().unwrap()).unwrap();
    let map = registry.map();
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(4)
        .on_thread_start(move || map.enable_for_thread())
        .enable_all()
        .build()
        .unwrap();
    let bind = tokio::net::TcpListener::bind("127.0.0.1:0");
    let listener = runtime.block_on(bind).unwrap();
    let service = listener.local_addr().unwrap();
    runtime.spawn(axum::serve(listener, router(&registry, own.clone())).into_future());

    let target = running.http_addr().unwrap().to_string();
    let jobs = json!([{"job_name": "service", "static_configs": [{"targets": [target]}]}]);
    let prometheus = Prometheus::start(jobs, 1);
    run_wrk(service);
    drop(runtime);

    let count = |own: &AtomicU64| own.load(Relaxed) as f64;
    let one = |query| prometheus.query(query).pop().unwrap_or(f64::NAN);
    let requests = count(&own.requests);
    common::eventually("a scrape of the service at rest", || {
        one("sum(http_duration_seconds_count)") == requests
            && one("sum(http_requests_total)") == requests
            && one("http_in_flight") == 0.0
    });
    let sets = one("count(http_requests_total)");
    println!("{requests} requests in {sets} label sets");
    assert!(sets > f64::from(ROUTES));
    let failures = one(r#"sum(http_requests_total{status="503"})"#);
    assert_eq!(failures, count(&own.failures));
    let quick = one(r#"sum(http_duration_seconds_bucket{le="0.0001"})"#);
    assert_eq!(quick, count(&own.within_100_us));
    let seconds = one("sum(http_duration_seconds_sum)");
    assert!((seconds * 1e9 / count(&own.nanos) - 1.0).abs() < 1e-9);

    // What the scrapes under load saw.
    assert!(one("max(changes(http_requests_total[1m]))") >= 1.0);
    assert_eq!(one("sum(resets(http_requests_total[1m]))"), 0.0);
    assert_eq!(one("sum(resets(http_duration_seconds_bucket[1m]))"), 0.0);
    assert!(one("min_over_time(http_in_flight[1m])") >= 0.0);
    assert!(one("max_over_time(http_in_flight[1m])") <= 32.0);
    assert_eq!(one("min_over_time(up[1m])"), 1.0);
}
