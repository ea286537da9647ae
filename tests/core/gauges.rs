//! A gauge is one value, although threads move it in cells of their own.

use std::sync::mpsc;
use std::thread;

use oneup_metrics::{PrefixLimit, Registry};

use crate::{configure, dropped, manual, seconds, value};

fn on_a_thread(work: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(work).join().unwrap());
}

#[test]
fn any_run_of_updates_on_any_threads_agrees_with_a_plain_number() {
    let (registry, mut rng) = (Registry::new(), fastrand::Rng::with_seed(4));
    let gauge = registry.gauge("g").unwrap();
    let (mut stored, mut guards) = (0.0, Vec::new());
    for _ in 0..2000 {
        let amounts = [1.0, 7.0, -3.0, 0.25, 2147483647.0, -2147483648.0, 1e12];
        let (amount, choice) = (amounts[rng.usize(..amounts.len())], rng.u8(..8));
        let mut step = || match choice {
            0 => (gauge.set(amount), stored = amount),
            1 | 2 => (gauge.add(amount), stored += amount),
            3 | 4 => (gauge.sub(amount), stored -= amount),
            5 => (guards.push(gauge.track()), ()),
            6 => (drop(guards.pop()), ()),
            _ => (_ = registry.reset("g"), stored = 0.0),
        };
        match rng.u8(..4) {
            0 => on_a_thread(|| _ = step()),
            _ => _ = step(),
        }
        assert_eq!(gauge.value(), stored + guards.len() as f64);
    }
}

#[test]
fn a_set_gives_exactly_its_value_whatever_was_added_before() {
    let gauge = Registry::new().gauge("g").unwrap();
    on_a_thread(|| (0..1000).for_each(|_| gauge.add(i32::MAX)));
    gauge.set(1e-9);
    assert_eq!(gauge.value(), 1e-9);
}

#[test]
fn a_queue_between_two_threads_never_reads_below_zero_or_above_its_room() {
    let registry = Registry::new();
    let [moved, tracked] = ["moved", "tracked"].map(|path| registry.gauge(path).unwrap());
    let (queue, taken) = mpsc::sync_channel(2);
    thread::scope(|scope| {
        let (moved, tracked) = (&moved, &tracked);
        scope.spawn(move || {
            for _ in 0..20_000 {
                moved.add(1);
                queue.send(tracked.track()).unwrap();
            }
        });
        let taker = scope.spawn(move || {
            for _guard in taken {
                moved.sub(1);
            }
        });
        while !taker.is_finished() {
            // Each of the two threads may hold one more.
            for value in [moved.value(), tracked.value()] {
                assert!((0.0..=4.0).contains(&value), "{value}");
            }
            thread::yield_now();
        }
    });
    assert_eq!((moved.value(), tracked.value()), (0.0, 0.0));
}

#[test]
fn a_guard_that_outlives_its_registry_lowers_no_other_gauge() {
    let guard = Registry::new().gauge("old").unwrap().track();
    let registry = Registry::new();
    let paths = Vec::from_iter((0..600).map(|n| format!("new.n{n}")));
    let track = |path| registry.gauge(path).unwrap().track();
    let _guards = Vec::from_iter(paths.iter().map(track));
    on_a_thread(|| drop(guard));
    assert!(paths.iter().all(|path| value(&registry, path) == Some(1.0)));
    assert_eq!(dropped(&registry, "removed"), 0);
}

#[test]
fn whole_additions_count_where_a_float_could_no_longer_take_them() {
    let gauge = Registry::new().gauge("g").unwrap();
    gauge.set(1u64 << 53);
    (0..1000).for_each(|_| gauge.add(1));
    assert_eq!(gauge.value(), ((1u64 << 53) + 1000) as f64);
}

#[test]
fn nan_makes_a_gauge_unknown_until_the_next_set() {
    let registry = Registry::new();
    let gauge = registry.gauge("g").unwrap();
    gauge.set(21.5);
    registry.map().set("g", f64::NAN);
    registry.map().set("first", f64::NAN);
    gauge.add(1);
    gauge.add(0.5);
    assert!(gauge.value().is_nan());
    assert_eq!((registry.value("g"), registry.value("first")), (None, None));
    gauge.set(4);
    assert_eq!(value(&registry, "g"), Some(4.0));
    assert_eq!(dropped(&registry, "not_finite"), 0);
}

#[test]
fn a_gauge_that_adding_has_left_away_from_zero_does_not_expire() {
    type Case = (fn(&oneup_metrics::Gauge), Option<f64>);
    let cases: [Case; 9] = [
        (|g| g.add(3), Some(3.0)),
        (|g| g.sub(0.5), Some(-0.5)),
        (|g| g.add(1e12), Some(1e12)),
        (|g| _ = (g.set(5), g.add(3), g.sub(3)), Some(5.0)),
        (|g| _ = (g.add(3), g.sub(3)), None),
        (
            |g| _ = (g.add(0.1), g.add(0.2), g.sub(0.1), g.sub(0.2)),
            None,
        ),
        (|g| g.set(5), None),
        (|g| _ = (g.add(3), g.set(5)), None),
        (|g| _ = (g.add(0.5), g.set(5)), None),
    ];
    for (number, (update, expected)) in cases.into_iter().enumerate() {
        let (registry, clock) = manual();
        let limit = PrefixLimit::new("").expire_after(seconds(60));
        configure(&registry, |options| options.limits.push(limit));
        update(&registry.gauge("g").unwrap());
        (0..3).for_each(|_| clock.advance(seconds(60)));
        assert_eq!(value(&registry, "g"), expected, "case {number}");
    }
}
