use std::time::Duration;

use oneup_metrics::timing::Stopwatch;

use crate::{Bench, common};

#[test]
fn starts_and_stops_pair_last_in_first_out_as_blocks_do() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let mut watch = Stopwatch::new();
    watch.start("total_sum");
    bench.pass(1);
    for (n, millis) in [(1, 10), (2, 20)] {
        watch.start(format!("sum_{n}"));
        bench.pass(millis);
        assert_eq!(watch.stop(), Some(Duration::from_millis(millis)));
    }
    watch.stop();
    drop(watch);
    bench.assert_timings(&[("sum_1", 10), ("sum_2", 20), ("total_sum", 31)]);
    assert_eq!(bench.registry.value("oneup.timing.missing_stops"), None);
}

#[test]
fn a_stop_too_many_is_reported_with_its_place_and_harms_nothing() {
    common::logs::capture();
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let mut watch = Stopwatch::new();
    for _ in 0..2 {
        assert_eq!(watch.stop(), None);
    }
    watch.start("after");
    bench.pass(5);
    watch.stop();

    bench.assert_timings(&[("after", 5)]);
    assert_eq!(bench.value("oneup.timing.extra_stops"), 2.0);
    let lines = common::logs::containing("stopped with nothing running");
    assert_eq!(lines.len(), 1);
    assert!(lines[0].contains(file!()), "{lines:?}");
}

#[test]
fn a_stop_too_few_is_reported_by_name_and_records_nothing() {
    common::logs::capture();
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let mut watch = Stopwatch::new();
    watch.start("forgotten");
    watch.start("kept");
    bench.pass(2);
    watch.stop();
    drop(watch);

    bench.assert_timings(&[("kept", 2)]);
    assert_eq!(bench.registry.value("forgotten.count"), None);
    assert_eq!(bench.value("oneup.timing.missing_stops"), 1.0);
    assert_eq!(
        common::logs::containing("started \"forgotten\" and never").len(),
        1
    );
}

#[test]
fn a_stopwatch_that_keeps_missing_stops_stays_bounded_and_right() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let mut watch = Stopwatch::new();
    (0..5000).for_each(|_| watch.start("leaked"));
    watch.start("paired");
    bench.pass(3);
    watch.stop();
    bench.assert_timings(&[("paired", 3)]);
    assert_eq!(bench.value("oneup.timing.missing_stops"), 5001.0 - 1024.0);
    drop(watch);
    assert_eq!(bench.value("oneup.timing.missing_stops"), 5000.0);
}

#[test]
fn a_span_is_recorded_under_the_map_of_its_start_on_any_thread() {
    let bench = Bench::new();
    let _enabled = bench.registry.subset("queue").unwrap().enable();
    let mut watch = Stopwatch::new();
    watch.start("wait");
    bench.pass(9);
    std::thread::spawn(move || watch.stop()).join().unwrap();
    bench.assert_timings(&[("queue.wait", 9)]);
}
