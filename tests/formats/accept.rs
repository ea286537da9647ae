//! Choosing a format by name or by `Accept`.

use oneup_metrics::Format::{self, Hdr, Json, OpenMetrics, Prometheus, Text};

#[test]
fn the_accept_header_chooses_the_dialect() {
    let prometheus_2 = "application/openmetrics-text;version=1.0.0,application/openmetrics-text;version=0.0.1;q=0.75,\
                        text/plain;version=0.0.4;q=0.5,*/*;q=0.1";
    for (header, expected) in [
        (prometheus_2, OpenMetrics),
        (
            "application/vnd.google.protobuf;encoding=delimited,application/openmetrics-text;q=0.6,*/*;q=0.2",
            OpenMetrics,
        ),
        (
            "text/plain, Application/OpenMetrics-Text ; Version=\"1.0.0\"",
            OpenMetrics,
        ),
        ("text/plain;q=0,*/*", OpenMetrics),
        (
            "text/plain;version=1.0.0,application/openmetrics-text;q=0.1",
            OpenMetrics,
        ),
        (
            "application/openmetrics-text;q=0.4,text/plain;version=0.0.4;q=0.5",
            Prometheus,
        ),
        ("application/openmetrics-text;q=0", Prometheus),
        ("application/openmetrics-text;q=0.5,text/*", Prometheus),
        (
            "application/openmetrics-text;version=2.0.0,text/plain;q=0.1",
            Prometheus,
        ),
        ("application/openmetrics-text;q=NaN", Prometheus),
        ("a/b;x=\"\\\",application/openmetrics-text,\"", Prometheus),
        ("text/html,application/xml;q=0.9,*/*;q=0.8", Prometheus),
        ("*/*", Prometheus),
        (";;,,=\"", Prometheus),
        ("", Prometheus),
    ] {
        assert_eq!(Format::from_accept(header), expected, "{header}");
    }
}

#[test]
fn the_higher_quality_wins_in_any_order() {
    let mut rng = fastrand::Rng::with_seed(5);
    for _ in 0..500 {
        let (open, plain) = (rng.u8(..10), rng.u8(..10));
        let mut ranges = [
            format!("application/openmetrics-text; version=1.0.0; q=0.{open}"),
            format!("text/plain;q=0.{plain};version=0.0.4"),
            format!("*/*;q=0.{}", rng.u8(..10)),
            "image/png".to_owned(),
        ];
        rng.shuffle(&mut ranges);
        let expected = if open > 0 && open >= plain {
            OpenMetrics
        } else {
            Prometheus
        };
        assert_eq!(
            Format::from_accept(&ranges.join(", ")),
            expected,
            "{ranges:?}"
        );
    }
}

#[test]
fn each_dialect_is_chosen_by_its_own_content_type() {
    for format in [Prometheus, OpenMetrics] {
        assert_eq!(Format::from_accept(format.content_type()), format);
    }
}

#[test]
fn a_format_parses_from_its_name() {
    for format in [Text, Json, Prometheus, OpenMetrics, Hdr] {
        assert_eq!(
            format.to_string().to_uppercase().parse::<Format>().unwrap(),
            format
        );
    }
    let error = "xml".parse::<Format>().unwrap_err().to_string();
    assert!(
        error.contains("text, json, prometheus, openmetrics, hdr, found \"xml\""),
        "{error}"
    );
}
