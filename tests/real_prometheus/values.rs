//! What a real Prometheus stores for fractions, unknown gauges, placeholders and an empty prefix.

use oneup_metrics::Registry;
use serde_json::json;

use crate::server::Prometheus;

#[test]
#[ignore = "needs Prometheus: run scripts/test-servers"]
fn it_stores_each_value_as_it_is_and_a_prefix_with_nothing_yet_is_up() {
    let registry = Registry::new();
    let config = "labels = { node = '%node%' }\ninline = { '%node%' = 'n1' }\nquantiles = [0.95]\n\
                  http.port = 0\nprometheus.histograms = [{ prefix = 'size', summary = true }]";
    let running = registry.start(config.parse().unwrap()).unwrap();
    registry.counter("cost").unwrap().add_f64(0.75);
    registry.map().set("temperature", 21.5);
    registry.map().set("temperature", f64::NAN);
    (1..=100).for_each(|n| registry.map().record("size", n));
    let targets = json!([{"targets": [running.http_addr().unwrap().to_string()]}]);
    let job =
        |name, path| json!({"job_name": name, "metrics_path": path, "static_configs": targets});
    let prometheus = Prometheus::start(
        json!([job("all", "/metrics"), job("jobs", "/metrics/jobs")]),
        2,
    );

    assert_eq!(prometheus.query("up{job='jobs'}"), [1.0]);
    assert_eq!(prometheus.query("cost_total{node='n1'}"), [0.75]);
    assert!(prometheus.query("temperature")[0].is_nan());
    assert_eq!(prometheus.query("size"), [95.0]);
}
