//! Fractions, unknown gauges and placeholders on every page.

use oneup_metrics::{Format, Key, Unit};

use crate::support::{exporting, page, quiet, samples, templated};

#[test]
fn a_counters_first_fraction_shows_on_a_page_that_was_prepared_before_it() {
    let registry = templated(&["{zone}.sent"]);
    let keys = [
        Key::new("a.sent"),
        Key::new("b.sent"),
        Key::new("busy").unit(Unit::Milliseconds),
        Key::new("cost").label("n", 1),
        Key::new("cost").label("n", 2),
    ];
    let counters = keys.map(|key| registry.counter(key).unwrap());
    samples(&registry, "");
    counters[0].add(1);
    (counters[1..].iter().zip([0.75, 1.5, 2.0, 0.1])).for_each(|(counter, x)| counter.add_f64(x));
    let expected = [
        "busy_seconds_total 0.0015",
        "cost_total{n=\"1\"} 2",
        "cost_total{n=\"2\"} 0.1",
        "sent_total{zone=\"a\"} 1",
        "sent_total{zone=\"b\"} 0.75",
    ];
    assert_eq!(samples(&registry, ""), expected);
    assert_eq!(page(&registry, Format::Text, "b.sent"), "0.75\n");
    assert!(page(&registry, Format::Json, "b.sent").contains(r#"{"value":0.75}"#));
}

#[test]
fn a_gauge_that_is_not_finite_goes_to_prometheus_and_is_left_out_elsewhere() {
    let registry = quiet();
    for (path, value) in [
        ("g.high", f64::INFINITY),
        ("g.set", f64::NAN),
        ("g.sound", 2.0),
    ] {
        registry.map().set(path, 21.5);
        registry.map().set(path, value);
    }
    registry.gauge_fn("g.asked", || f64::NAN).unwrap();
    assert_eq!(
        samples(&registry, ""),
        ["g_asked NaN", "g_high +Inf", "g_set NaN", "g_sound 2"]
    );
    assert_eq!(page(&registry, Format::Text, ""), "g.sound: 2\n");
    let json: serde_json::Value =
        serde_json::from_str(&page(&registry, Format::Json, "g.set")).unwrap();
    assert_eq!(json["series"][0]["fields"], serde_json::json!({}));
}

#[test]
fn placeholders_are_replaced_in_the_names_and_values_of_global_labels() {
    let registry = exporting(|options| {
        let labels = [("node", "%node%"), ("%tier%", "100% of %node%")];
        options.labels = labels
            .map(|(name, value)| (name.into(), value.into()))
            .into();
    });
    registry.map().increment("own", 1);
    let host = oneup_metrics::path_segment(&gethostname::gethostname().to_string_lossy());
    assert!(samples(&registry, "")[0].contains(&format!("node=\"{host}\"")));
    let mut options = registry.options();
    options.inline = [("%node%", "n1"), ("%tier%", "edge")]
        .map(|(a, b)| (a.into(), b.into()))
        .into();
    registry.configure(&options).unwrap();
    assert_eq!(
        samples(&registry, ""),
        [r#"own_total{edge="100% of n1",node="n1"} 1"#]
    );
}
