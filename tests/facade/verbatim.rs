//! Names that are not valid paths, with `names = "verbatim"`.

use oneup_metrics::testing::TestRegistry;
use oneup_metrics::{Format, Names};

use super::facade::{counter, gauge, histogram};
use super::support::{configure, json, page, recording};

fn verbatim() -> TestRegistry {
    let test = TestRegistry::new();
    configure(&test, |options| options.names = Names::Verbatim);
    test
}

#[test]
fn each_page_shows_the_name_as_recorded_and_answers_to_it() {
    let test = verbatim();
    recording(&test, || {
        gauge!("serve:waiting").set(1);
        gauge!("serve/waiting").set(2);
        gauge!("db.GET /{id}\n").set(3);
    });
    let text = page(&test, Format::Text, "");
    let mut lines = Vec::from_iter(text.lines());
    lines.sort_unstable();
    assert_eq!(
        lines,
        [
            "\"db.GET /{id}\\n\": 3",
            "serve/waiting: 2",
            "serve:waiting: 1"
        ]
    );
    assert_eq!(page(&test, Format::Text, "db"), "\"GET /{id}\\n\": 3\n");
    assert_eq!(page(&test, Format::Text, "serve:waiting"), "1\n");
    assert_eq!(json(&test, "serve/waiting")["path"], "serve/waiting");
    let scrape = page(&test, Format::Prometheus, "");
    assert!(scrape.contains("\nserve:waiting 1\n") && scrape.contains("\nserve_waiting 2\n"));
}

#[test]
fn a_name_that_could_be_a_field_of_another_keeps_its_checksum() {
    let test = verbatim();
    recording(&test, || {
        histogram!("a:b").record(1);
        counter!("a:b.count").increment(5);
    });
    let (text, path) = (
        page(&test, Format::Text, ""),
        test.registry().recorder().path_of("a:b.count"),
    );
    assert!(
        text.contains("a:b.count: 1\n") && text.contains(&format!("{path}: 5\n")),
        "{text}"
    );
    assert_eq!(page(&test, Format::Text, "a:b.max"), "1\n");
}

#[test]
fn a_held_handle_brings_a_removed_series_back_under_its_name() {
    let test = verbatim();
    let held = recording(&test, || counter!("a:b"));
    assert_eq!(test.registry().remove(""), 1);
    held.increment(2);
    assert!(page(&test, Format::Prometheus, "").contains("\na:b 2\n"));
}
