//! Libraries that emit through the facade, fanned out to the exporter and to us.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use axum::{Router, body::Body, http::Request, routing::get};
use axum_prometheus::utils::SECONDS_DURATION_BUCKETS;
use axum_prometheus::{AXUM_HTTP_REQUESTS_DURATION_SECONDS, PrometheusMetricLayer};
use metrics_0_24::{Key, Recorder};
use metrics_util_0_20::layers::FanoutBuilder;
use serde_json::json;
use tokio::runtime::{Builder, Runtime};
use tokio_metrics::{RuntimeMetricsReporterBuilder, TaskMetricsReporterBuilder, TaskMonitor};
use tower::ServiceExt;

use crate::common::free_port;
use crate::compare::{assert_same_pages, assert_same_values, assert_valid_in_openmetrics};
use crate::server::Prometheus;

macro_rules! builder {
    ($($module:ident)::+) => {{
        use $($module)::+::{Matcher, PrometheusBuilder};

        let durations = Matcher::Full(AXUM_HTTP_REQUESTS_DURATION_SECONDS.into());
        let builder = PrometheusBuilder::new().add_global_label("service", "edge");
        builder.set_buckets_for_metric(durations, SECONDS_DURATION_BUCKETS).unwrap()
    }};
}

fn runtime() -> Runtime {
    Builder::new_current_thread().enable_all().build().unwrap()
}

/// A web service with axum-prometheus, tokio-metrics and metrics-process, and a few metrics of its own.
fn run_service(theirs: impl Recorder + Sync + 'static, ours: impl Recorder + Sync + 'static) {
    let both = FanoutBuilder::default()
        .add_recorder(theirs)
        .add_recorder(ours)
        .build();
    let _recording = metrics_0_24::set_default_local_recorder(&both);
    runtime().block_on(async {
        let process = metrics_process::Collector::default();
        process.describe();
        let mut workers = RuntimeMetricsReporterBuilder::default().describe().build();
        let monitor = TaskMonitor::new();
        let tasks =
            TaskMetricsReporterBuilder::new(|name| Key::from_parts(name, &[("task", "web")]));
        let mut tasks = tasks.describe().build_with_monitor(monitor.clone());

        let mut layer = PrometheusMetricLayer::new();
        layer.enable_response_body_size();
        let slow = async || tokio::time::sleep(Duration::from_millis(6)).await;
        let app = Router::new()
            .route("/users/{id}", get("someone"))
            .route("/slow", get(slow));
        let app = app.layer(layer);
        for path in ["/users/1", "/users/2", "/slow", "/missing"] {
            let request = Request::get(path).body(Body::empty()).unwrap();
            let reply = monitor
                .instrument(app.clone().oneshot(request))
                .await
                .unwrap();
            axum::body::to_bytes(reply.into_body(), 100).await.unwrap();
        }
        metrics_0_24::gauge!("serve:waiting", "service" => "billing", "poolName" => "").set(3);
        metrics_0_24::histogram!("clock.skew_ms").record(-2.5);
        metrics_0_24::histogram!("batch_count").record(4);
        process.collect();
        workers.run_once();
        tasks.run_once();
    });
}

#[test]
fn three_libraries_have_the_same_series_with_us() {
    let theirs = builder!(exporter_0_18).build_recorder();
    let ours = builder!(oneup_metrics::bridge::exporter).build_recorder();
    let (their_handle, our_handle) = (theirs.handle(), ours.handle());
    run_service(theirs, ours);
    let [theirs, ours] = [their_handle.render(), our_handle.render()];
    let series = assert_same_pages(&theirs, &ours, |_| false);
    assert_valid_in_openmetrics(our_handle.registry(), series);
    for help in theirs.lines().filter(|line| line.starts_with("# HELP")) {
        assert!(ours.contains(help.trim_end()), "{help}");
    }
    for library in [
        "\naxum_http_requests_total{",
        "\ntokio_workers_count{",
        "\nprocess_open_fds{",
    ] {
        assert!(ours.contains(library), "no {library} in\n{ours}");
    }
    println!("{series} series");
}

#[test]
#[ignore = "needs Prometheus: run scripts/test-servers"]
fn a_real_prometheus_stores_the_same_series_and_types_from_both_listeners() {
    let [there, here] = [(); 2].map(|()| SocketAddr::from(([127, 0, 0, 1], free_port())));
    let serving = runtime();
    let (theirs, their_listener) = {
        let _context = serving.enter();
        builder!(exporter_0_18)
            .with_http_listener(there)
            .build()
            .unwrap()
    };
    let ours = builder!(oneup_metrics::bridge::exporter).with_http_listener(here);
    let (ours, our_listener) = ours.build().unwrap();
    run_service(theirs, ours);
    serving.spawn(our_listener);
    std::thread::spawn(move || serving.block_on(their_listener));

    let job = |name, addr| json!({"job_name": name, "static_configs": [{"targets": [addr]}]});
    let prometheus = Prometheus::start(json!([job("theirs", there), job("ours", here)]), 2);
    let [theirs, ours] = ["theirs", "ours"].map(|job| {
        let stored = prometheus.series(&format!("{{job='{job}',__name__!~'scrape_duration.*'}}"));
        let values = BTreeMap::from_iter(stored.into_iter().map(|(mut labels, value)| {
            labels.retain(|name, _| name != "job" && name != "instance");
            ((labels.remove("__name__").unwrap(), labels), value)
        }));
        let metadata = prometheus.api(&format!(
            "targets/metadata?match_target=%7Bjob%3D%27{job}%27%7D"
        ));
        let each = metadata.as_array().unwrap().iter();
        (
            values,
            BTreeMap::from_iter(
                each.map(|one| (one["metric"].to_string(), one["type"].to_string())),
            ),
        )
    });
    assert_same_values(&theirs.0, &ours.0);
    assert_eq!(theirs.1, ours.1);
    assert!(ours.0.len() > 100 && ours.1.len() > 30 && prometheus.query("up").len() == 2);
    println!("{} series", ours.0.len());
}
