//! The JSON page.

use std::time::Duration;

use oneup_metrics::{Format, Key, Registry, Unit};
use serde_json::{Value, json};

use crate::support::{count, level, page};

fn read(registry: &Registry, prefix: &str) -> Value {
    serde_json::from_str(&page(registry, Format::Json, prefix)).unwrap()
}

#[test]
fn each_series_has_its_kind_labels_unit_help_and_fields() {
    let registry = Registry::new();
    count(
        &registry,
        Key::new("net.sent")
            .label("peer", "a\"b")
            .unit(Unit::Bytes)
            .help("Sent."),
        u64::MAX,
    );
    level(&registry, "net.load", 0.25);
    count(&registry, "other", 1);
    let expected = json!({"prefix": "net", "series": [
        {"path": "net.load", "kind": "gauge", "labels": {}, "unit": null, "help": null, "fields": {"value": 0.25}},
        {"path": "net.sent", "kind": "counter", "labels": {"peer": "a\"b"}, "unit": "bytes", "help": "Sent.",
         "fields": {"value": u64::MAX}},
    ]});
    assert_eq!(read(&registry, "net"), expected);
}

#[test]
fn an_empty_registry_has_no_series() {
    assert_eq!(
        read(&Registry::new(), ""),
        json!({"prefix": "", "series": []})
    );
}

#[test]
fn a_field_path_gives_only_that_field() {
    let registry = Registry::new();
    let timer = registry.timer("t").unwrap();
    assert_eq!(
        read(&registry, "t.p99_ms")["series"][0]["fields"],
        json!({})
    );
    timer.record(Duration::from_micros(250));
    assert_eq!(
        read(&registry, "t.p99_ms")["series"][0]["fields"],
        json!({"p99_ms": 0.25})
    );
    assert_eq!(
        read(&registry, "t.recent.count")["series"][0]["fields"],
        json!({"recent.count": 1})
    );
}
