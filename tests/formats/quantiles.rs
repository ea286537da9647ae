//! The quantiles that are chosen, and those that are asked for by name.

use std::time::Duration;

use oneup_metrics::{Format, HistogramExport, Registry};

use crate::support::{exporting, page, samples};

/// The samples 1 to 100 in `size`, and one of 8 ms in `time`.
fn filled() -> Registry {
    let registry = exporting(|options| {
        options
            .prometheus
            .histograms
            .push(HistogramExport::new("").summary())
    });
    (1..=100).for_each(|n| registry.map().record("size", n));
    registry.map().record("time", Duration::from_millis(8));
    registry
}

fn choose(registry: &Registry, quantiles: &[f64]) {
    let mut options = registry.options();
    options.quantiles = quantiles.into();
    registry.configure(&options).unwrap();
}

#[test]
fn the_chosen_quantiles_replace_the_four_on_every_page() {
    let registry = filled();
    samples(&registry, "size");
    choose(&registry, &[0.95, 0.05, 1.0, 0.0, 0.025, 0.95]);
    let text = page(&registry, Format::Text, "size");
    let lines = Vec::from_iter(text.lines().filter(|line| line.starts_with('p')));
    assert_eq!(lines, ["p0: 1", "p025: 3", "p100: 100", "p5: 5", "p95: 95"]);
    let json = page(&registry, Format::Json, "time");
    assert!(json.contains(r#""recent.p95_ms":8,"recent.p100_ms":8}"#) && !json.contains("p99"));
    let summary = [
        ("0.0", 1),
        ("0.025", 3),
        ("0.05", 5),
        ("0.95", 95),
        ("1.0", 100),
    ];
    let summary = summary.map(|(q, value)| format!("size{{quantile=\"{q}\"}} {value}"));
    assert_eq!(samples(&registry, "size")[..5], summary);
    choose(&registry, &[]);
    assert_eq!(
        samples(&registry, "size"),
        ["size_sum 5050", "size_count 100"]
    );
}

#[test]
fn any_quantile_that_is_named_is_served() {
    let registry = filled();
    choose(&registry, &[0.5]);
    for (path, value) in [
        ("size.p75", 75),
        ("size.p99", 99),
        ("size.recent.p05", 5),
        ("time.p9999_ms", 8),
    ] {
        assert_eq!(registry.value(path).unwrap(), value, "{path}");
        assert_eq!(page(&registry, Format::Text, path), format!("{value}\n"));
        let field = path.split_once('.').unwrap().1;
        assert!(page(&registry, Format::Json, path).contains(&format!("{{\"{field}\":{value}}}")));
    }
    for path in [
        "size.p",
        "size.p9x",
        "size.p75_ms",
        "time.p75",
        "size.p123456789012345678",
    ] {
        assert_eq!(registry.value(path), None, "{path}");
    }
}

#[test]
fn a_metric_that_is_named_like_a_quantile_keeps_its_page() {
    let registry = filled();
    registry.map().increment("size.p75", 3);
    assert_eq!(page(&registry, Format::Text, "size.p75"), "3\n");
    assert_eq!(page(&registry, Format::Text, "size~p75"), "75\n");
}
