//! The facade, called from code that the registry itself calls.

use oneup_metrics::testing::TestRegistry;

use super::facade::{self, counter, gauge, histogram};
use super::support::{configure, recording};
use crate::hooks::{ON_ALLOCATION, ON_LOG, install_logger};

#[test]
fn a_callback_may_use_the_facade_while_it_is_read() {
    let test = TestRegistry::new();
    let recorder = test.registry().recorder();
    let callback = move || {
        facade::with_local_recorder(&recorder, || counter!("reads").increment(1));
        3.0
    };
    test.registry().gauge_fn("level", callback).unwrap();
    test.assert_text("level", "3");
    assert_eq!(test.value("reads"), 1);
}

#[test]
fn a_logger_may_count_the_warning_about_a_refused_update() {
    let test = TestRegistry::new();
    install_logger();
    recording(&test, || {
        counter!("jobs").increment(1);
        ON_LOG.set(Some(|| counter!("log.lines").increment(1)));
        (0..3).for_each(|_| gauge!("jobs").set(1.0));
        ON_LOG.set(None);
    });
    test.assert_text("", "jobs: 1\n log.lines: 1\n oneup.dropped.wrong_kind: 3");
}

/// Meets 200 new keys, at two allocations each or more, while the allocator records.
fn with_recording_allocator(test: &TestRegistry) {
    recording(test, || {
        ON_ALLOCATION.set(Some(|| {
            facade::describe_counter!("heap.allocations", "Allocations");
            counter!("heap.allocations").increment(1);
            histogram!("heap.sizes").record(8.0);
        }));
        for key in 0..200 {
            counter!("jobs", "key" => key.to_string()).increment(1);
        }
        ON_ALLOCATION.set(None);
    });
    assert_eq!(
        test.text("jobs")
            .lines()
            .filter(|line| line.ends_with(": 1"))
            .count(),
        200
    );
}

#[test]
fn an_allocator_that_records_neither_deadlocks_nor_recurses() {
    let test = TestRegistry::new();
    with_recording_allocator(&test);
    assert!(test.value("heap.allocations").as_f64() >= 400.0);
    assert!(test.value("heap.sizes.count").as_f64() >= 400.0);
}

#[test]
fn an_allocator_whose_updates_are_refused_does_not_recurse_either() {
    let test = TestRegistry::new();
    test.registry()
        .add(oneup_metrics::Kind::Counter, "jobs")
        .unwrap();
    configure(&test, |options| options.strict = true);
    with_recording_allocator(&test);
    assert!(test.value("oneup.dropped.strict").as_f64() >= 800.0);
}
