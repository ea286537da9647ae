//! The text pages.

use std::time::Duration;

use oneup_metrics::{Error, Format, Key, Kind, ManualClock, Registry, RegistryOptions};

use crate::common::logs;
use crate::hostile::Last;
use crate::support::{FORMATS, count, level, page};

fn text(registry: &Registry, prefix: &str) -> String {
    page(registry, Format::Text, prefix)
}

fn names(page: &str) -> String {
    page.lines()
        .map(|line| line.split_once(": ").unwrap().0)
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn names_are_relative_to_the_prefix_and_sorted() {
    let registry = Registry::new();
    let paths = [
        "a.b.c2.d1.ref4",
        "a.b.c1.d2.ref2",
        "a.b.c2.d1.ref3",
        "a.b.c1.d1.ref1",
    ];
    registry.add_multiple(Kind::Counter, paths).unwrap();
    assert_eq!(
        text(&registry, "a"),
        "b.c1.d1.ref1: 0\nb.c1.d2.ref2: 0\nb.c2.d1.ref3: 0\nb.c2.d1.ref4: 0\n"
    );
    assert_eq!(text(&registry, "a.b.c1"), "d1.ref1: 0\nd2.ref2: 0\n");
    assert_eq!(text(&registry, "a.b.c1.d1.ref1"), "0\n");
    assert!(text(&registry, "").starts_with("a.b.c1.d1.ref1: 0\n"));
}

#[test]
fn an_empty_registry_has_an_empty_page() {
    assert_eq!(text(&Registry::new(), ""), "");
}

#[test]
fn a_prefix_matches_whole_segments() {
    let registry = Registry::new();
    registry
        .add_multiple(Kind::Counter, ["a.b.c", "a.bc", "a.b-c"])
        .unwrap();
    assert_eq!(text(&registry, "a.b"), "c: 0\n");
}

#[test]
fn a_metric_with_children_prints_its_own_value_as_a_dot() {
    let registry = Registry::new();
    count(&registry, "a", 5);
    level(&registry, "a.b", 0.5);
    assert_eq!(text(&registry, "a"), ".: 5\nb: 0.5\n");
    assert_eq!(text(&registry, ""), "a: 5\na.b: 0.5\n");
}

#[test]
fn labels_print_in_braces() {
    let registry = Registry::new();
    count(
        &registry,
        Key::new("http.requests").label("method", "GET"),
        5,
    );
    assert_eq!(text(&registry, "http"), "requests{method=\"GET\"}: 5\n");
    assert_eq!(text(&registry, "http.requests"), ".{method=\"GET\"}: 5\n");
}

#[test]
fn labels_cannot_break_a_line_or_steer_a_terminal() {
    let registry = Registry::new();
    count(
        &registry,
        Key::new("x")
            .label("a=\"1\",b", "é\"\\\r\n\u{1b}[2J\u{2028}")
            .label("c.d", ""),
        1,
    );
    let expected = r#"x{"a=\"1\",b"="é\"\\\r\n\u001b[2J\u2028",c.d=""}: 1"#;
    assert_eq!(text(&registry, ""), format!("{expected}\n"));
}

#[test]
fn fractional_and_huge_values_print_exactly() {
    let registry = Registry::new();
    count(&registry, "a", u64::MAX);
    for (path, value) in [
        ("b", 3.0),
        ("c", -0.25),
        ("d", 1e18),
        ("e", -0.0),
        ("f", 1.5e-9),
        ("g", f64::MAX),
    ] {
        level(&registry, path, value);
    }
    let page = text(&registry, "");
    assert!(
        page.starts_with(
            "a: 18446744073709551615\nb: 3\nc: -0.25\nd: 1000000000000000000\ne: 0\nf: 1.5e-9\n"
        ),
        "{page}"
    );
    assert_eq!(text(&registry, "g").trim().parse(), Ok(f64::MAX));
}

#[test]
fn a_kind_with_fields_prints_a_line_for_each() {
    let registry = Registry::with_clock(&ManualClock::new());
    registry.meter("m").unwrap().add(7);
    registry.histogram("h").unwrap().record(4);
    assert_eq!(
        names(&text(&registry, "m")),
        "count current_rate mean_rate rate_15m rate_1d rate_1h rate_1m rate_5m"
    );
    assert_eq!(
        names(&text(&registry, "h")),
        "count max mean min p50 p90 p99 p999 recent.count recent.max recent.mean recent.min recent.p50 \
         recent.p90 recent.p99 recent.p999 recent.stddev recent.sum stddev sum"
    );
}

#[test]
fn a_field_can_be_fetched_alone() {
    let registry = Registry::new();
    registry
        .timer("tcp.roundtrip_time")
        .unwrap()
        .record(Duration::from_micros(1250));
    assert!(text(&registry, "tcp").contains("\nroundtrip_time.p99_ms: 1.25\n"));
    assert_eq!(text(&registry, "tcp.roundtrip_time.p99_ms"), "1.25\n");
    assert_eq!(
        text(&registry, "tcp.roundtrip_time.recent.max_ms"),
        "1.25\n"
    );
    assert!(text(&registry, "tcp.roundtrip_time.recent").starts_with("count: 1\nmax_ms: 1.25\n"));
}

#[test]
fn a_field_of_a_labelled_metric_prints_for_each_series() {
    let registry = Registry::new();
    for (route, size) in [("/b", 2), ("/a", 1)] {
        registry
            .histogram(Key::new("size").label("route", route))
            .unwrap()
            .record(size);
    }
    assert_eq!(
        text(&registry, "size.max"),
        ".{route=\"/a\"}: 1\n.{route=\"/b\"}: 2\n"
    );
}

#[test]
fn a_statistic_without_samples_is_absent() {
    let registry = Registry::new();
    registry.histogram("h").unwrap();
    assert_eq!(text(&registry, "h.count"), "0\n");
    assert_eq!(text(&registry, "h.p99"), "");
    assert!(!text(&registry, "h").contains("p99"));
}

#[test]
fn a_custom_kind_prints_its_fields() {
    let registry = Registry::new();
    registry.register_kind("last", Last::default).unwrap();
    registry.custom("last", "c").unwrap().update(9.0);
    assert_eq!(text(&registry, ""), "c.count: 9\n");
    assert_eq!(text(&registry, "c"), "count: 9\n");
    assert_eq!(text(&registry, "c.count"), "9\n");
}

#[test]
fn an_unknown_prefix_names_the_nearest_and_writes_nothing_in_any_format() {
    let registry = Registry::new();
    registry.histogram("a.b.c").unwrap();
    for format in FORMATS {
        for (asked, expected) in [
            ("a.b.x.y", "a.b"),
            ("a.b.c.q98", "a.b.c"),
            ("a.b.c.", "a.b.c"),
            ("z", ""),
            ("<b>", ""),
        ] {
            let mut out = Vec::new();
            let result = registry.render(format, asked, &mut out);
            assert!(
                matches!(&result, Err(Error::NotFound { prefix, nearest, .. }) if prefix == asked && nearest == expected),
                "{format} {asked}: {result:?}"
            );
            assert_eq!(out, b"");
        }
    }
}

#[test]
fn inline_names_work_in_the_prefix() {
    let registry = Registry::new();
    let mut options = RegistryOptions::default();
    options.inline.insert("%dc%".into(), "fra1".into());
    registry.configure(&options).unwrap();
    count(&registry, "fra1.x", 2);
    assert_eq!(text(&registry, "%dc%"), "x: 2\n");
}

#[test]
fn a_field_gives_way_to_a_counter_of_its_name_and_the_clash_is_logged_once() {
    logs::capture();
    let registry = Registry::new();
    registry.histogram("upload").unwrap().record(4);
    count(&registry, "upload.count", 50);
    let whole = text(&registry, "");
    assert!(
        whole.starts_with("upload.count: 50\n") && whole.ends_with("upload~count: 1\n"),
        "{whole}"
    );
    assert!(text(&registry, "upload").ends_with("\n~count: 1\n"));
    assert_eq!(text(&registry, "upload.count"), "50\n");
    assert_eq!(text(&registry, "upload~count"), "1\n");
    assert_eq!(text(&registry, "upload.~count"), "1\n");
    assert_eq!(logs::containing("upload~count").len(), 1);
}

#[test]
fn three_claims_to_one_name_all_print() {
    let registry = Registry::new();
    registry.histogram("x").unwrap().record(1);
    registry.histogram("x.recent").unwrap().record(2);
    count(&registry, "x.recent.p50", 3);
    let whole = text(&registry, "");
    let medians: Vec<_> = whole.lines().filter(|line| line.contains("p50")).collect();
    assert_eq!(
        medians,
        [
            "x.p50: 1",
            "x.recent.p50: 3",
            "x.recent.recent.p50: 2",
            "x.recent~p50: 2",
            "x~recent.p50: 1"
        ]
    );
}
