//! Pages from outside the registry.

use std::sync::{Arc, RwLock};

use fastrand::Rng;
use oneup_metrics::Format::{OpenMetrics, Prometheus};
use oneup_metrics::{Key, Registry};

use crate::common::logs;
use crate::foreign::{OPEN, TEXT, mutated};
use crate::support::{count, exporting, page, quiet, typed_lines};

fn add(registry: &Registry, name: &str, page: impl Into<String>) {
    let page = page.into();
    registry.add_collector(name, move || Ok::<_, String>(page.clone()));
}

#[test]
fn both_formats_are_read_and_written_in_either_with_the_global_labels() {
    let registry = exporting(|options| _ = options.labels.insert("env".into(), "prod".into()));
    count(&registry, "ours", 1);
    add(&registry, "text", TEXT);
    add(&registry, "open", OPEN);
    let text = typed_lines(&registry, Prometheus, "");
    let expected = [
        r#"counter hits{env="own",path="a\\b\"\n"} 3"#,
        r#"counter ours_total{env="prod"} 1"#,
        r#"counter sent_total{env="prod",peer="a"} 5"#,
        r#"gauge build_info{env="prod",version="1"} 1"#,
        r#"histogram size_bucket{env="prod",k="v",le="+Inf"} 2"#,
        r#"histogram size_bucket{env="prod",k="v",le="1.0"} 1"#,
        r#"histogram size_count{env="prod",k="v"} 2"#,
        r#"histogram size_sum{env="prod",k="v"} 3.5"#,
        r#"summary skew_count{env="prod"} 1"#,
        r#"summary skew_sum{env="prod"} -2"#,
        r#"summary skew{env="prod",quantile="0.5"} -2"#,
        r#"untyped loose{env="prod"} 1500"#,
    ];
    assert_eq!(text, expected);
    let open = typed_lines(&registry, OpenMetrics, "");
    let untyped = |lines: &[String]| {
        let lines = lines
            .iter()
            .map(|line| line.split_once(' ').unwrap().1.to_owned());
        std::collections::BTreeSet::from_iter(lines)
    };
    assert_eq!(untyped(&open), untyped(&text));
    assert!(page(&registry, Prometheus, "").contains("# HELP sent_total Sent \"so\" far.\n"));
    assert_eq!(typed_lines(&registry, Prometheus, "ours").len(), 1);

    assert!(registry.remove_collector("text") && !registry.remove_collector("text"));
    add(&registry, "open", "other 1");
    assert_eq!(typed_lines(&registry, Prometheus, "").len(), 2);
}

/// Checks that the collector `name` is left out for this cause, and that the rest is served.
#[track_caller]
fn assert_left_out(registry: &Registry, name: &str, cause: &str, reason: &str) {
    count(registry, Key::new("ours").label("a", 1), 1);
    add(registry, "a sound one", "sound 1");
    let lines = typed_lines(registry, OpenMetrics, "");
    assert_eq!(
        lines,
        ["counter ours_total{a=\"1\"} 1", "unknown sound 1"],
        "{name}"
    );
    assert_eq!(
        registry.value(format!("oneup.collectors.{cause}")).unwrap(),
        1,
        "{name}"
    );
    let logged = logs::containing(&format!("the collector {name:?} is left out"));
    assert!(
        logged.len() == 1 && logged[0].contains(reason),
        "{name}: {logged:?}"
    );
}

#[test]
fn a_bad_page_or_a_repeated_name_is_left_out_counted_and_logged() {
    logs::capture();
    let histogram = |lines| format!("# TYPE h histogram\n{lines}");
    let cases = [
        (
            "x 1\n<html>".into(),
            "bad_page",
            "line 2: expected a metric's name",
        ),
        ("x{a=\"1\n".into(), "bad_page", "a label's value in quotes"),
        ("x{a=\"1\",a=\"2\"} 1".into(), "bad_page", "each label once"),
        ("x one".into(), "bad_page", "a number"),
        ("x 1\nx{a=\"\"} 2".into(), "bad_page", "each series once"),
        ("# TYPE x meter".into(), "bad_page", "a known type"),
        (
            "x 1\n# TYPE x gauge\nx{a=\"1\"} 1".into(),
            "bad_page",
            "\"x\" is in two families",
        ),
        (histogram("h_bucket{le=\"1\"} 1"), "bad_page", "+Inf"),
        (
            histogram("h_bucket{le=\"1\"} 2\nh_bucket{le=\"+Inf\"} 1"),
            "bad_page",
            "do not fall",
        ),
        (
            "fine 1\nours_total 1".into(),
            "clashed",
            "\"ours_total\" is on the page",
        ),
        ("ours 1".into(), "clashed", "\"ours\" is on the page"),
        (
            "sound{a=\"1\"} 2".into(),
            "clashed",
            "\"sound\" is on the page",
        ),
        (" ".repeat((64 << 20) + 1), "too_large", "over 64 MiB"),
    ];
    for (number, (page, cause, reason)) in cases.into_iter().enumerate() {
        let (registry, name) = (quiet(), format!("case {number}"));
        add(&registry, &name, page);
        assert_left_out(&registry, &name, cause, reason);
    }
}

#[test]
fn a_collector_that_fails_panics_or_hangs_is_left_out_counted_and_logged() {
    logs::capture();
    let registry = quiet();
    registry.add_collector("fails", || Err("no database"));
    assert_left_out(&registry, "fails", "failed", "no database");

    let registry = quiet();
    registry.add_collector::<String>("panics", || panic!("this collector panics on purpose"));
    assert_left_out(&registry, "panics", "panicked", "it panicked");

    let (registry, gate) = (quiet(), Arc::new(RwLock::new(())));
    let (_closed, theirs) = (gate.write().unwrap(), gate.clone());
    registry.add_collector("hangs", move || {
        theirs.read().map(|_| String::new()).map_err(|_| "")
    });
    assert_left_out(&registry, "hangs", "timed_out", "in time");
}

#[test]
fn a_collector_may_record_and_render() {
    let registry = quiet();
    let inner = registry.clone();
    registry.add_collector("mirror", move || {
        count(&inner, "calls", 1);
        Ok::<_, String>(page(&inner, Prometheus, "").replace("calls", "mirrored"))
    });
    assert_eq!(
        typed_lines(&registry, Prometheus, ""),
        ["counter mirrored_total 1"]
    );
    registry.remove_collector("mirror");
}

#[test]
fn a_built_in_process_metric_gives_way_to_a_collectors() {
    let registry = Registry::new();
    add(&registry, "process", "process_open_fds -1");
    assert!(typed_lines(&registry, Prometheus, "").contains(&"untyped process_open_fds -1".into()));
}

#[test]
fn whatever_a_collector_gives_the_page_is_valid() {
    let (rng, registry, mut taken) = (&mut Rng::with_seed(1), quiet(), 0);
    for _ in 0..1500 {
        add(&registry, "mutated", mutated(rng));
        typed_lines(&registry, OpenMetrics, "");
        taken += usize::from(typed_lines(&registry, Prometheus, "").len() > 1);
    }
    assert!(taken > 300, "{taken}");
}

#[test]
fn empty_labels_on_one_line_are_not_repeated_on_the_others() {
    let (registry, tail) = (quiet(), "h_bucket{le=\"1\"} 0\nh_bucket{le=\"+Inf\"} 0\n");
    add(
        &registry,
        "h",
        format!("# TYPE h histogram\n{}", tail.replacen('{', "{a=\"\",", 1)),
    );
    assert!(page(&registry, Prometheus, "").ends_with(tail));
}
