use std::collections::BTreeSet;
use std::time::{Duration, UNIX_EPOCH};

use oneup_metrics::report::{History, Point};
use oneup_metrics::{Key, Kind, Registry};

use crate::common::eventually;
use crate::{PERIOD, T0, count, manual, refusal, start};

fn seconds(point: &Point) -> u64 {
    point.stamp.duration_since(UNIX_EPOCH).unwrap().as_secs()
}

/// Each point's stamp, in seconds after `T0`, and value.
fn values(history: &History, prefix: &str) -> Vec<(u64, f64)> {
    history
        .list(prefix)
        .iter()
        .map(|p| (seconds(p) - T0, p.value.as_f64()))
        .collect()
}

#[test]
fn periods_end_at_multiples_of_their_length_and_the_open_one_is_listed_last() {
    let (clock, registry) = manual();
    clock.advance(Duration::from_secs(3));
    let running = start(&registry, "[history]");
    let (history, hits) = (
        running.history().unwrap(),
        registry.counter("hits").unwrap(),
    );
    hits.add(2);
    clock.advance(Duration::from_millis(6_999));
    hits.add(3);
    assert_eq!(values(history, "hits"), [(10, 5.0)]);
    clock.advance(Duration::from_millis(1));
    hits.add(7);
    assert_eq!(values(history, "hits"), [(10, 5.0), (20, 7.0)]);
    assert_eq!(
        history
            .list("hits")
            .iter()
            .map(|p| p.open)
            .collect::<Vec<_>>(),
        [false, true]
    );
    clock.advance(PERIOD * 3);
    assert_eq!(
        values(history, "hits"),
        [(10, 5.0), (20, 7.0), (30, 0.0), (40, 0.0), (50, 0.0)]
    );
}

#[test]
fn a_bucket_holds_a_meters_sum_and_a_gauges_last_value_under_their_labels() {
    let (clock, registry) = manual();
    let running = start(&registry, "[history]");
    registry
        .meter(Key::new("m").label("é", "a b"))
        .unwrap()
        .add(u64::MAX / 2);
    let gauge = registry.gauge("g").unwrap();
    gauge.set(9.0);
    gauge.set(-1.5);
    registry.gauge_fn("f", || 4.0).unwrap();
    clock.advance(PERIOD);
    gauge.set(2.0);
    let history = running.history().unwrap();
    assert_eq!(values(history, "g"), [(10, -1.5), (20, 2.0)]);
    assert_eq!(values(history, "f"), [(10, 4.0), (20, 4.0)]);
    let point = &history.list("m")[0];
    assert_eq!(
        (&*point.path, point.kind, &point.field),
        ("m", Kind::Meter, &None)
    );
    assert_eq!(point.labels, [("é".to_owned(), "a b".to_owned())]);
    assert_eq!(point.value.as_u64(), Some(u64::MAX / 2));
}

#[test]
fn statistics_are_those_of_their_own_period_however_often_it_is_listed() {
    let (clock, registry) = manual();
    let running = start(&registry, "[history]");
    let (history, sizes) = (
        running.history().unwrap(),
        registry.histogram("sizes").unwrap(),
    );
    sizes.record(1_000_000);
    clock.advance(PERIOD);
    for sample in [2, 4, 4, 4, 5, 5, 7, 9] {
        sizes.record(sample);
        history.list("");
    }
    registry
        .timer("time")
        .unwrap()
        .record(Duration::from_micros(250));
    clock.advance(PERIOD);
    let fields = |path: &str, stamp: u64| -> Vec<String> {
        let points = history
            .list(path)
            .into_iter()
            .filter(|p| seconds(p) == T0 + stamp);
        points
            .map(|p| format!("{} {:.4}", p.field.unwrap(), p.value.as_f64()))
            .collect()
    };
    assert_eq!(
        fields("sizes", 20).join(", "),
        "count 8.0000, rate 0.8000, min 2.0000, mean 5.0000, max 9.0000, stddev 2.0000, \
         p50 4.0000, p90 9.0000, p99 9.0000, p999 9.0000"
    );
    assert!(fields("time", 20).contains(&"p99_ms 0.2500".to_owned()));
    assert_eq!(fields("sizes", 30), ["count 0.0000", "rate 0.0000"]);
}

#[test]
fn counts_from_before_a_reset_or_a_removal_stay_in_their_bucket() {
    let (clock, registry) = manual();
    let running = start(&registry, "[history]");
    let history = running.history().unwrap();
    registry.counter("a.kept").unwrap().add(1);
    registry.counter("a.gone").unwrap().add(5);
    registry.reset("a");
    registry.counter("a.kept").unwrap().add(10);
    registry.remove("a");
    assert_eq!(history.list("a").len(), 2);
    registry.counter("a.kept").unwrap().add(100);
    clock.advance(PERIOD);
    assert_eq!(values(history, "a.kept"), [(10, 111.0), (20, 0.0)]);
    assert_eq!(values(history, "a.gone"), [(10, 5.0)]);
}

#[test]
fn a_wall_clock_that_jumps_neither_loses_nor_repeats_counts() {
    for seed in 0..30 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (clock, registry) = manual();
        let running = start(&registry, "[history]\ngeneration = 0");
        let hits = registry.counter("hits").unwrap();
        for _ in 0..100 {
            hits.add(rng.u64(1..100));
            let by = Duration::from_secs([3, 25, 3600, 86_400 * 99][rng.usize(0..4)]);
            match rng.u8(0..6) {
                0 => clock.set_wall(clock.wall() + by),
                1 => clock.set_wall(clock.wall() - by),
                _ => clock.advance(Duration::from_millis(rng.u64(0..15_000))),
            }
        }
        let points = running.history().unwrap().list("hits");
        let sum: u64 = points
            .iter()
            .map(|point| point.value.as_u64().unwrap())
            .sum();
        assert_eq!(sum, hits.value(), "seed {seed}");
        let stamps: BTreeSet<u64> = points.iter().map(seconds).collect();
        assert_eq!(stamps.len(), points.len(), "seed {seed}");
    }
}

#[test]
fn periods_follow_a_clock_that_was_wrong_for_a_while_and_no_jump_ages_them() {
    let (clock, registry) = manual();
    let running = start(&registry, "[history]\ngeneration = 3");
    let hits = registry.counter("hits").unwrap();
    let year = Duration::from_secs(31_000_000);
    hits.add(1);
    clock.set_wall(clock.wall() + year);
    hits.add(2);
    clock.advance(PERIOD);
    clock.set_wall(clock.wall() - year);
    hits.add(3);
    clock.advance(PERIOD);
    let expected = [(10, 1.0), (31_000_010, 2.0), (20, 3.0), (30, 0.0)];
    assert_eq!(values(running.history().unwrap(), "hits"), expected);
}

#[test]
fn points_are_listed_and_deleted_by_path_or_by_kind() {
    let (clock, registry) = manual();
    let running = start(&registry, "[inline]\n'%dc%' = 'a'\n[history]");
    let history = running.history().unwrap();
    for path in ["a.b", "a.b.c", "a.bc"] {
        registry.counter(path).unwrap().add(4);
    }
    let level = registry.gauge("a.level").unwrap();
    level.set(1.0);
    clock.advance(PERIOD);
    registry.counter("a.b").unwrap().add(5);
    assert_eq!(history.list("%dc%").len(), 8);
    assert_eq!(history.list_kind(Kind::Gauge, "").len(), 2);

    assert_eq!(history.remove("a.b"), 4);
    assert_eq!(history.remove("a.b"), 0);
    assert_eq!(history.remove_kind(Kind::Gauge, "a"), 2);
    assert!(history.list("a").iter().all(|point| point.path == "a.bc"));
    assert_eq!(values(history, "a"), [(10, 4.0), (20, 0.0)]);

    registry.counter("a.b").unwrap().add(6);
    level.set(2.0);
    assert_eq!(values(history, "a.b"), [(20, 6.0)]);
    assert_eq!(values(history, "a.level"), [(20, 2.0)]);
    assert_eq!(count(&registry, "a.b"), 15);
}

#[test]
fn generation_keeps_that_many_periods_and_counts_the_rest() {
    for (generation, kept) in [(3, 3), (0, 50)] {
        let (clock, registry) = manual();
        let running = start(&registry, &format!("[history]\ngeneration = {generation}"));
        for n in 1..=50 {
            registry.counter("hits").unwrap().add(n);
            clock.advance(PERIOD);
        }
        let closed: Vec<_> = (51 - kept..=50).map(|n| (n * 10, n as f64)).collect();
        let listed = values(running.history().unwrap(), "hits");
        assert_eq!(listed[..listed.len() - 1], closed);
        let dropped = count(&registry, "oneup.history.dropped");
        assert!(
            dropped >= 50 - kept && (dropped == 0) == (kept == 50),
            "{dropped} dropped"
        );
    }
}

#[test]
fn the_cap_in_bytes_holds_even_against_one_period_and_the_oldest_points_go_first() {
    for (series, max_bytes) in [(100, 20_000), (5_000, 8_000)] {
        let (clock, registry) = manual();
        let running = start(
            &registry,
            &format!("[history]\ngeneration = 0\nmax_bytes = {max_bytes}"),
        );
        let history = running.history().unwrap();
        registry
            .add_multiple(Kind::Counter, (0..series).map(|n| format!("c.n{n}")))
            .unwrap();
        let mut made = 0;
        for _ in 0..30 {
            made += series + u64::from(registry.value("oneup.history.dropped").is_some());
            clock.advance(PERIOD);
            assert!(history.bytes() <= max_bytes);
        }
        let kept: Vec<u64> = history
            .list("")
            .iter()
            .filter(|p| !p.open)
            .map(seconds)
            .collect();
        assert!(history.bytes() > max_bytes / 2);
        assert_eq!(kept.last(), Some(&(T0 + 300)));
        assert!(kept.windows(2).all(|pair| pair[1] - pair[0] <= 10));
        assert_eq!(
            kept.len() as u64 + count(&registry, "oneup.history.dropped"),
            made
        );
    }
}

#[test]
fn on_the_real_clock_periods_close_by_themselves_while_threads_record() {
    let registry = Registry::new();
    let running = start(&registry, "[history]\nperiod = '20ms'\ngeneration = 0");
    let (history, hits) = (
        running.history().unwrap(),
        registry.counter("hits").unwrap(),
    );
    std::thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| (0..200_000).for_each(|_| hits.inc()));
        }
    });
    for _ in 0..3 {
        let before = history.bytes();
        eventually("a period closes", || history.bytes() > before);
    }
    let points = history.list("hits");
    assert_eq!(
        points
            .iter()
            .map(|p| p.value.as_u64().unwrap())
            .sum::<u64>(),
        800_000
    );
    let nanos = |point: &Point| point.stamp.duration_since(UNIX_EPOCH).unwrap().as_nanos();
    assert!(
        points
            .iter()
            .all(|point| nanos(point).is_multiple_of(20_000_000))
    );
}

#[test]
fn there_is_no_history_unless_one_is_asked_for_and_bad_settings_name_their_key() {
    let registry = Registry::new();
    assert!(start(&registry, "").history().is_none());
    assert!(refusal(&registry, "[history]\nperiod = 0").contains("history.period"));
    assert!(refusal(&registry, "[history]\nmax_bytes = 10").contains("at least 1024"));
}

#[test]
fn a_disabled_history_keeps_nothing() {
    let (_clock, registry) = manual();
    let running = start(&registry, "[history]\nenabled = false");
    assert!(running.history().is_none());
}

#[test]
fn a_clone_shares_the_periods_and_is_empty_once_they_have_stopped() {
    let (clock, registry) = manual();
    let running = start(&registry, "[history]");
    let history: History = running.history().unwrap().clone();
    registry.counter("hits").unwrap().add(2);
    clock.advance(PERIOD);
    assert_eq!(values(&history, "hits"), [(10, 2.0), (20, 0.0)]);
    drop(running);
    clock.advance(PERIOD);
    assert_eq!(history.list(""), []);
    assert_eq!((history.remove(""), history.bytes()), (0, 0));
}
