//! A gauge is one value, although threads move it in cells of their own.

use std::sync::mpsc;
use std::thread;

use oneup_metrics::Registry;

use crate::{dropped, value};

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
