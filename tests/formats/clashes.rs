//! Series that would print alike in Prometheus. The hashes in these names must never change.

use oneup_metrics::{Format, HistogramExport, Key, Registry};

use crate::common::logs;
use crate::support::{count, exporting, level, page, quiet, samples, templated};

fn without_buckets() -> Registry {
    exporting(|options| {
        options
            .prometheus
            .histograms
            .push(HistogramExport::new("").buckets([f64::INFINITY]))
    })
}

#[test]
fn paths_that_print_alike_both_appear_and_the_clash_is_logged_once() {
    logs::capture();
    let registry = quiet();
    count(&registry, "twin.pair", 1);
    assert_eq!(samples(&registry, "twin"), ["twin_pair_total 1"]);
    count(&registry, "twin_pair", 2);
    assert_eq!(
        samples(&registry, ""),
        ["twin_pair__02af2463_total 1", "twin_pair_total 2"]
    );
    count(&registry, "twinPair", 3);
    count(&registry, "unrelated", 4);
    assert_eq!(samples(&registry, "twin"), ["twin_pair__02af2463_total 1"]);
    assert_eq!(
        samples(&registry, "twinPair"),
        ["twin_pair__21e9176f_total 3"]
    );
    assert_eq!(
        logs::containing("the counter twin.pair would share").len(),
        1
    );
}

#[test]
fn a_path_cannot_take_a_name_that_settled_a_clash() {
    let registry = quiet();
    count(&registry, "a.b", 1);
    count(&registry, "a_b", 2);
    count(&registry, "a_b__fadb5410", 3);
    assert_eq!(
        samples(&registry, ""),
        [
            "a_b__fadb5410_total 1",
            "a_b_total 2",
            "a_b_fadb5410_total 3"
        ]
    );
}

#[test]
fn the_tag_of_a_mapped_facade_name_is_left_out_and_yields_to_an_untagged_path() {
    let registry = quiet();
    let tagged = "jobs_done_total--1a2b3c4d5e6f";
    count(&registry, tagged, 1);
    assert_eq!(samples(&registry, ""), ["jobs_done_total 1"]);
    count(&registry, "jobs_done_total.total", 2);
    assert_eq!(samples(&registry, "jobs_done_total"), ["jobs_done_total 2"]);
    assert!(samples(&registry, tagged)[0].starts_with("jobs_done__"));
}

#[test]
fn a_counter_and_the_same_with_total_both_appear() {
    let registry = quiet();
    count(&registry, "x", 1);
    count(&registry, "x_total", 2);
    assert_eq!(samples(&registry, ""), ["x_total 1", "x__75407d26_total 2"]);
}

#[test]
fn a_histogram_keeps_its_suffixes_and_its_neighbours_keep_their_names() {
    let registry = without_buckets();
    count(&registry, "x.count", 5);
    level(&registry, "x.bucket", 6.0);
    level(&registry, "x.created", 7.0);
    let before = samples(&registry, "");
    assert_eq!(
        before,
        ["x_bucket_value 6", "x_count_total 5", "x_created_value 7"]
    );

    registry.histogram("x").unwrap().record(2);
    let after = samples(&registry, "");
    assert_eq!(
        after[..3],
        [r#"x_bucket{le="+Inf"} 1"#, "x_sum 2", "x_count 1"]
    );
    assert_eq!(after[3..], before);
    assert!(
        page(&registry, Format::Prometheus, "x.count").contains("# TYPE x_count_total counter\n")
    );
    assert!(
        page(&registry, Format::OpenMetrics, "x.count").contains("# TYPE x_count_total unknown\n")
    );
}

#[test]
fn counters_keep_their_names_where_only_openmetrics_would_object() {
    let registry = quiet();
    level(&registry, "connections", 1.0);
    count(&registry, "connections.total", 2);
    count(&registry, "users", 3);
    count(&registry, "users.created", 4);
    count(&registry, "users.sum", 5);
    let expected = [
        "connections 1",
        "connections_total 2",
        "users_total 3",
        "users_created_total 4",
        "users_sum_total 5",
    ];
    assert_eq!(samples(&registry, ""), expected);
    let open = page(&registry, Format::OpenMetrics, "");
    let untyped: Vec<_> = open
        .lines()
        .filter(|line| line.ends_with(" unknown"))
        .collect();
    assert_eq!(
        untyped,
        [
            "# TYPE connections_total unknown",
            "# TYPE users_created_total unknown"
        ]
    );
}

#[test]
fn units_can_make_names_clash() {
    let registry = quiet();
    level(&registry, "lag_ms", 500.0);
    level(&registry, "lag.seconds", 2.0);
    assert_eq!(samples(&registry, "lag_ms"), ["lag_seconds__a6a5a911 0.5"]);
    assert_eq!(samples(&registry, "lag"), ["lag_seconds 2"]);
}

#[test]
fn label_names_that_print_alike_stay_apart_within_a_series_and_across_them() {
    logs::capture();
    let registry = quiet();
    count(&registry, Key::new("across").label("a.b", "1"), 1);
    count(&registry, Key::new("across").label("a_b", "1"), 2);
    count(&registry, Key::new("alone").label("a.b", "1"), 3);
    count(
        &registry,
        Key::new("within").label("a.b", "1").label("a_b", "2"),
        4,
    );
    let expected = [
        r#"across_total{a_b__108bf50c="1"} 1"#,
        r#"across_total{a_b="1"} 2"#,
        r#"alone_total{a_b="1"} 3"#,
        r#"within_total{a_b__108bf50c="1",a_b="2"} 4"#,
    ];
    assert_eq!(samples(&registry, ""), expected);
    assert_eq!(logs::containing("the label \"a.b\" of across").len(), 1);
    assert_eq!(logs::containing("the label \"a.b\" of within").len(), 1);
}

#[test]
fn reserved_and_global_label_names_are_left_to_their_owners() {
    let registry = exporting(|options| options.labels.extend([("env".into(), "prod".into())]));
    let key = Key::new("x")
        .label("__name__", "n")
        .label("env", "dev")
        .label("le", "1")
        .label("quantile", "2");
    count(&registry, key, 1);
    let expected = r#"x_total{env="prod",name="n",exported_env="dev",exported_le="1",exported_quantile="2"} 1"#;
    assert_eq!(samples(&registry, ""), [expected]);
}

#[test]
fn an_empty_label_is_marked_only_where_it_could_be_taken_for_a_missing_one() {
    let registry = quiet();
    count(&registry, Key::new("x").label("a", ""), 1);
    count(&registry, Key::new("x").label("a", "v"), 2);
    assert_eq!(
        samples(&registry, ""),
        [r#"x_total{a=""} 1"#, r#"x_total{a="v"} 2"#]
    );
    count(&registry, "x", 3);
    assert_eq!(
        samples(&registry, ""),
        [
            "x_total 3",
            r#"x_total{a="",empty_labels="a"} 1"#,
            r#"x_total{a="v"} 2"#
        ]
    );
}

#[test]
fn a_template_over_different_kinds_gives_each_its_own_family() {
    let registry = templated(&["{origin}.load"]);
    level(&registry, "a.load", 1.0);
    count(&registry, "b.load", 2);
    registry.histogram("c.load").unwrap().record(3);
    level(&registry, "load", 4.0);
    count(&registry, Key::new("d.load").label("origin", "own"), 5);
    assert_eq!(samples(&registry, "a"), [r#"load{origin="a"} 1"#]);
    assert_eq!(samples(&registry, "b"), [r#"load_total{origin="b"} 2"#]);
    assert_eq!(
        samples(&registry, "c").last().unwrap(),
        r#"load__b388c22d_count{origin="c"} 1"#
    );
    assert_eq!(
        samples(&registry, "d"),
        [r#"load_total{origin="d",exported_origin="own"} 5"#]
    );
    assert_eq!(samples(&registry, "load"), ["load__86bda22c 4"]);
    assert_eq!(
        crate::exposition::count_series(
            &page(&registry, Format::OpenMetrics, ""),
            Format::OpenMetrics
        ),
        5
    );
}

#[cfg(feature = "system-info")]
#[test]
fn the_standard_process_names_are_set_aside_while_those_metrics_are_on() {
    let registry = Registry::new();
    level(&registry, "process.open_fds", 1.0);
    count(&registry, "process.cpu_seconds.created", 2);
    let expected = [
        "process_cpu_seconds_created_total 2",
        "process_open_fds__ab1503e5 1",
    ];
    assert_eq!(samples(&registry, "process"), expected);
    let whole = page(&registry, Format::OpenMetrics, "");
    assert!(
        crate::exposition::count_series(&whole, Format::OpenMetrics) > 2
            && whole.contains(expected[1])
    );

    crate::support::configure(&registry, |_| {});
    assert_eq!(
        samples(&registry, "process.open_fds"),
        ["process_open_fds 1"]
    );
}
