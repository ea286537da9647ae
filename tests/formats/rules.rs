//! Which rule gives a histogram its bounds.

use std::time::Duration;

use oneup_metrics::{HistogramExport, Registry};

use crate::exposition::parse;
use crate::support::{exporting, samples};

fn rule(bound: f64) -> HistogramExport {
    HistogramExport::new("").buckets([bound])
}

/// The first bound of the histogram at `path`, and how many samples it holds.
fn first_bucket(registry: &Registry, path: &str) -> (f64, f64) {
    let sample = parse(&samples(registry, path)[0]);
    (sample.labels["le"].parse().unwrap(), sample.value)
}

#[test]
fn a_whole_name_beats_the_longest_start_which_beats_the_longest_end() {
    let registry = exporting(|options| {
        options.prometheus.histograms = vec![
            rule(10.1),
            rule(20.1).ends_with("ze"),
            rule(30.1).ends_with("_size"),
            HistogramExport::new("http").buckets([40.1]),
            rule(50.1).starts_with("http_in"),
            rule(60.1).starts_with("http_in").ends_with("size"),
            rule(70.1).name("http_in.size"),
        ];
    });
    for (path, bound) in [
        ("other", 10.1),
        ("prize", 20.1),
        ("body.size", 30.1),
        ("http.out.size", 40.1),
        ("http.inner", 50.1),
        ("http_inner_size", 60.1),
        ("http.in.size", 70.1),
    ] {
        let histogram = registry.histogram(path).unwrap();
        histogram.record(bound);
        histogram.record(bound + 1e-9);
        assert_eq!(first_bucket(&registry, path), (bound, 1.0), "{path}");
    }
}

#[test]
fn a_rule_matches_the_name_as_recorded_or_as_exported() {
    let registry = exporting(|options| {
        options.prometheus.histograms =
            vec![rule(2.0).ends_with("_seconds"), rule(3.0).name("lagMs")];
    });
    registry.timer("db.query").unwrap().record(Duration::ZERO);
    registry.histogram("lagMs").unwrap().record(3000);
    assert_eq!(first_bucket(&registry, "db.query"), (2.0, 1.0));
    assert_eq!(first_bucket(&registry, "lagMs"), (3.0, 1.0));
}

#[test]
fn two_rules_for_the_same_names_are_refused() {
    let registry = Registry::new();
    let mut options = registry.export_options();
    options.prometheus.histograms = vec![rule(1.0).ends_with("x"), rule(2.0).ends_with("x")];
    let error = registry.configure_export(&options).unwrap_err().to_string();
    assert!(
        error.contains("histograms[1].ends_with") && error.contains("twice"),
        "{error}"
    );
}
