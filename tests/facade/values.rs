//! What goes through the facade arrives whole.

use oneup_metrics::testing::TestRegistry;
use oneup_metrics::{Format, Key, Kind};

use super::facade::{self, Unit, counter, gauge, histogram};
use super::support::{configure, json, recording};

#[test]
fn counters_and_gauges_arrive_with_their_labels() {
    let test = TestRegistry::new();
    recording(&test, || {
        counter!("app.jobs", "queue" => "mail", "ok" => "yes").increment(2);
        counter!("app.jobs", "ok" => String::from("yes"), "queue" => "mail").increment(3);
        counter!("app.jobs", "queue" => "a \"b\"\né").increment(1);
        gauge!("app.level").set(10.0);
        gauge!("app.level").increment(0.5);
        gauge!("app.level").decrement(12.0);
    });
    assert_eq!(
        test.value(
            Key::new("app.jobs")
                .label("queue", "mail")
                .label("ok", "yes")
        ),
        5
    );
    assert_eq!(
        test.value(Key::new("app.jobs").label("queue", "a \"b\"\né")),
        1
    );
    assert_eq!(test.value("app.level"), -1.5);
    assert_eq!(test.text("").lines().count(), 3);
}

#[test]
fn the_later_of_two_labels_with_one_name_counts() {
    let test = TestRegistry::new();
    recording(&test, || {
        counter!("jobs", "queue" => "z", "queue" => "a").increment(1)
    });
    test.assert_text("", r#"jobs{queue="a"}: 1"#);
}

#[test]
fn fractional_samples_keep_their_value() {
    let test = TestRegistry::new();
    recording(&test, || {
        histogram!("latency").record(0.00025);
        histogram!("latency").record(std::time::Duration::from_micros(250));
        histogram!("latency").record(1.5);
    });
    assert_eq!(test.value("latency.count"), 3);
    assert_eq!(test.value("latency.min"), 0.00025);
    assert_eq!(test.value("latency.max"), 1.5);
    assert!((test.value("latency.sum").as_f64() - 1.5005).abs() < 1e-12);
    assert!((test.value("latency.p50").as_f64() / 0.00025 - 1.0).abs() < 0.01);
}

#[test]
fn a_sample_can_be_recorded_billions_of_times_in_one_call() {
    let test = TestRegistry::new();
    recording(&test, || {
        histogram!("size").record_many(0.5, 4_000_000_000);
        histogram!("size").record_many(99.0, 0);
    });
    assert_eq!(test.value("size.count"), 4_000_000_000);
    assert_eq!(test.value("size.sum"), 2e9);
    assert_eq!(test.value("size.max"), 0.5);
}

#[test]
fn an_absolute_counter_rises_to_the_total_and_never_falls() {
    let test = TestRegistry::new();
    recording(&test, || {
        let mut seen = Vec::new();
        for total in [10, 10, 4, 25] {
            counter!("bytes").absolute(total);
            counter!("bytes").increment(1);
            seen.push(test.value("bytes").as_f64());
        }
        assert_eq!(seen, [11.0, 12.0, 13.0, 26.0]);
        counter!("bytes").absolute(u64::MAX);
    });
    assert_eq!(test.value("bytes"), u64::MAX);
}

#[test]
fn a_description_arrives_before_or_after_the_first_use() {
    let test = TestRegistry::new();
    recording(&test, || {
        facade::describe_counter!("early", Unit::Bytes, "Told first");
        test.assert_text("", "");
        counter!("early", "a" => "b").increment(1);
        histogram!("late").record(1.0);
        facade::describe_histogram!("late", Unit::Seconds, "Told later");
        gauge!("odd name").set(1.0);
        facade::describe_gauge!("odd name", "No unit");
    });
    let odd = test.registry().recorder().path_of("odd name");
    for (path, help, unit) in [
        ("early", "Told first", Some("bytes")),
        ("late", "Told later", Some("seconds")),
        (&odd, "No unit", None),
    ] {
        let series = json(&test, path);
        assert_eq!(
            (series["help"].as_str(), series["unit"].as_str()),
            (Some(help), unit)
        );
    }
}

#[test]
fn the_latest_description_counts_even_if_it_was_given_before() {
    let test = TestRegistry::new();
    recording(&test, || {
        counter!("jobs").increment(1);
        for help in ["First", "First", "Second", "First"] {
            facade::describe_counter!("jobs", help);
            assert_eq!(json(&test, "jobs")["help"], help);
        }
    });
}

#[test]
fn every_unit_of_the_facade_keeps_its_meaning() {
    use Unit::*;
    let test = TestRegistry::new();
    let sizes = [
        Bytes, Kibibytes, Mebibytes, Gibibytes, Tebibytes, Count, Percent,
    ];
    let times = [
        Seconds,
        Milliseconds,
        Microseconds,
        Nanoseconds,
        CountPerSecond,
    ];
    let speeds = [
        BitsPerSecond,
        KilobitsPerSecond,
        MegabitsPerSecond,
        GigabitsPerSecond,
        TerabitsPerSecond,
    ];
    for unit in sizes.into_iter().chain(times).chain(speeds) {
        recording(&test, || {
            facade::describe_gauge!("level", unit, "");
            gauge!("level").set(1.0);
        });
        assert_eq!(json(&test, "level")["unit"], unit.as_str());
    }
}

#[test]
fn names_that_differ_only_in_forbidden_characters_are_all_exported() {
    let test = TestRegistry::new();
    let names = ["a_b", "a:b", "a/b", "a b", "a.b"];
    recording(&test, || {
        names
            .iter()
            .zip(1..)
            .for_each(|(name, n)| counter!(*name).increment(n))
    });

    let recorder = test.registry().recorder();
    for (name, n) in names.iter().zip(1..) {
        assert_eq!(test.value(recorder.path_of(name)), n as u64);
    }
    let mut page = Vec::new();
    test.registry()
        .render(Format::Prometheus, "", &mut page)
        .unwrap();
    let page = String::from_utf8(page).unwrap();
    let samples = page.lines().filter(|line| line.starts_with("a_b"));
    let by_name: std::collections::HashMap<_, _> =
        samples.filter_map(|line| line.split_once(' ')).collect();
    let mut values = Vec::from_iter(by_name.into_values());
    values.sort();
    assert_eq!(values, ["1", "2", "3", "4", "5"], "{page}");
}

#[test]
fn names_are_paths_from_the_root_whichever_map_is_enabled() {
    let test = TestRegistry::new();
    let _enabled = test.registry().subset("elsewhere").unwrap().enable();
    recording(&test, || counter!("jobs").increment(1));
    test.assert_text("", "jobs: 1");
}

#[test]
fn one_call_site_counts_into_whichever_recorder_is_installed() {
    let tests = [TestRegistry::new(), TestRegistry::new()];
    for turn in 0..9 {
        recording(&tests[turn % 2], || counter!("jobs").increment(1));
    }
    assert_eq!(tests.map(|test| test.value("jobs").as_f64()), [5.0, 4.0]);
}

#[test]
fn a_declared_meter_takes_a_counters_updates() {
    let test = TestRegistry::new();
    test.registry().add(Kind::Meter, "requests").unwrap();
    recording(&test, || {
        counter!("requests").absolute(7);
        counter!("requests").increment(2);
    });
    assert_eq!(test.value("requests.count"), 9);
}

#[test]
fn each_update_that_cannot_be_kept_is_counted_once_by_cause() {
    let test = TestRegistry::new();
    recording(&test, || {
        counter!("jobs").increment(1);
        let _unused = gauge!("jobs");
        test.assert_text("oneup", "");
        for _ in 0..3 {
            gauge!("jobs").set(5.0);
        }
        gauge!("level").increment(f64::NAN);
        histogram!("size").record(f64::INFINITY);
        histogram!("size").record(-1.0);
        counter!("wide", "text" => "x".repeat(2000)).increment(1);
    });
    test.assert_text(
        "oneup.dropped",
        "bad_label: 1
         negative: 1
         not_finite: 2
         wrong_kind: 3",
    );
    assert_eq!(test.value("jobs"), 1);
    assert_eq!(test.value("level"), 0);
}

#[test]
fn under_strict_a_handle_starts_to_count_once_its_metric_is_added() {
    let test = TestRegistry::new();
    configure(&test, |options| options.strict = true);
    recording(&test, || {
        let kept = counter!("jobs");
        kept.increment(100);
        counter!("jobs").increment(100);
        assert_eq!(test.registry().value("jobs"), None);

        test.registry().add(Kind::Counter, "jobs").unwrap();
        for _ in 0..2 {
            kept.increment(1);
            counter!("jobs").increment(10);
        }
    });
    assert_eq!(test.value("jobs"), 22);
    test.assert_text("oneup.dropped", "strict: 2");
}

#[test]
fn a_key_over_the_limit_gets_in_once_there_is_room() {
    let test = TestRegistry::new();
    configure(&test, |options| options.max_series = 1);
    recording(&test, || {
        counter!("first").increment(1);
        counter!("second").increment(100);
        test.registry().remove("first");
        counter!("second").increment(1);
    });
    assert_eq!(test.value("second"), 1);
    test.assert_text("oneup.dropped", "max_series: 1");
}
