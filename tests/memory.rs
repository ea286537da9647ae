//! Memory stays flat, and updates allocate nothing.

#[path = "common/mod.rs"]
mod common;

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::Duration;

use common::alloc::{Counting, live_bytes, steady_allocations, thread_allocations};
use oneup_metrics::{
    Key, Kind, ManualClock, PrefixLimit, Registry, declare, increment, record, set,
};

#[global_allocator]
static ALLOCATOR: Counting = Counting;

/// The count of bytes is the whole process's, so the tests take turns.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Runs `rounds` rounds, and checks that the last nine tenths add under 64 KiB between them.
#[track_caller]
fn assert_flat(rounds: u64, mut round: impl FnMut(u64)) {
    (0..rounds / 10).for_each(&mut round);
    let warm = live_bytes();
    (rounds / 10..rounds).for_each(round);
    assert!(
        live_bytes() < warm + 65_536,
        "{warm} bytes grew to {}",
        live_bytes()
    );
}

#[test]
fn ten_thousand_short_lived_threads_lose_nothing_and_leave_memory_flat() {
    let (_turn, registry) = (alone(), Registry::new());
    assert_flat(2500, |_| {
        let spawn = |_| {
            let map = registry.subset("conn").unwrap();
            thread::spawn(move || {
                let _enabled = map.enable();
                increment!("requests");
                increment!("bytes", 3; "way" => "in");
                record!("size", 100);
            })
        };
        [(); 4]
            .map(spawn)
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    });
    assert_eq!(registry.value("conn.requests").unwrap(), 10_000);
    assert_eq!(
        registry
            .value(Key::new("conn.bytes").label("way", "in"))
            .unwrap(),
        30_000
    );
    assert_eq!(registry.value("conn.size.sum").unwrap(), 1_000_000);
}

#[test]
fn a_hundred_thousand_rounds_of_add_and_remove_leave_memory_flat_and_each_starts_at_zero() {
    let (_turn, registry) = (alone(), Registry::new());
    let _enabled = registry.map().enable();
    assert_flat(100_000, |round| {
        let path = format!("churn.p{round}");
        registry
            .add(Kind::Counter, Key::new(&path).help("Comes and goes"))
            .unwrap();
        increment!(path, 2);
        increment!("churn.literal", 3);
        assert_eq!(registry.value(path).unwrap(), 2);
        if round % 16 == 0 {
            record!("churn.size", 5);
            assert_eq!(registry.value("churn.size.sum").unwrap(), 5);
            assert_eq!(registry.value("churn.literal").unwrap(), 3);
        }
        registry.remove("churn");
    });
}

#[test]
fn registries_that_come_and_go_leave_memory_flat() {
    let _turn = alone();
    assert_flat(5000, |_| {
        let registry = Registry::new();
        let _enabled = registry.subset("a").unwrap().enable();
        increment!("n");
        record!("size", 1);
    });
}

#[test]
fn a_histogram_that_nobody_reads_does_not_grow_with_time() {
    let (_turn, clock) = (alone(), ManualClock::new());
    let registry = Registry::with_clock(&clock);
    let sizes = registry.histogram("size").unwrap();
    assert_flat(2000, |_| {
        (1..100).for_each(|n| sizes.record(n));
        clock.advance(Duration::from_secs(5));
    });
}

#[test]
fn once_a_thread_has_met_its_metrics_no_update_allocates() {
    let (_turn, registry) = (alone(), Registry::new());
    let maps = ["a", "b"].map(|prefix| registry.subset(prefix).unwrap());
    let (counter, timer) = (registry.counter("c").unwrap(), registry.timer("t").unwrap());
    let (gauge, path) = (registry.gauge("g").unwrap(), String::from("run.time"));
    let round = |n: usize| {
        let _enabled = maps[n % 2].enable();
        increment!("literal");
        increment!(path; "status" => 200 + n % 4, "method" => "GET");
        record!("size", n % 8);
        record!("size", f64::NAN);
        set!("depth", n);
        counter.inc();
        timer.record(Duration::from_millis(3));
        drop(gauge.track());
    };
    (0..8).for_each(round);
    timer.snapshot();
    assert_eq!(steady_allocations(|| (0..10_000).for_each(round)), 0);
}

#[test]
fn replacing_a_guard_over_and_over_leaves_memory_flat() {
    let (_turn, map) = (alone(), Registry::new().map());
    let mut enabled = map.enable();
    assert_flat(100_000, |_| enabled = map.enable());
}

/// How often `round` allocates in `rounds` rounds, after as many to warm up.
fn allocations_when_warm(rounds: usize, mut round: impl FnMut(usize)) -> u64 {
    (0..rounds).for_each(&mut round);
    let before = thread_allocations();
    (0..rounds).for_each(round);
    thread_allocations() - before
}

#[test]
fn sites_with_the_same_labels_under_neighbouring_maps_stay_apart_and_allocate_nothing() {
    let (_turn, registry) = (alone(), Registry::new());
    let maps = ["a", "b"].map(|prefix| registry.subset(prefix).unwrap());
    let [x, y, z] = ["GET", "/users", "200"].map(String::from);
    let round = |n: usize| {
        let _enabled = maps[n % 2].enable();
        increment!("first", 1 + n % 2; "x" => x, "y" => y, "z" => z);
        increment!("second", 3 + n % 2; "x" => x, "y" => y, "z" => z);
        increment!("third", 5 + n % 2; "x" => x, "y" => y, "z" => z);
    };
    assert_eq!(allocations_when_warm(1000, round), 0);
    let paths = [
        "a.first", "b.first", "a.second", "b.second", "a.third", "b.third",
    ];
    for (path, amount) in paths.into_iter().zip(1..) {
        let key = Key::new(path).label("x", &x).label("y", &y).label("z", &z);
        assert_eq!(registry.value(key).unwrap(), 1000 * amount);
    }
}

#[test]
fn no_number_of_tenants_or_label_sets_makes_a_warm_update_allocate() {
    let (_turn, registry) = (alone(), Registry::new());
    let tenants = Vec::from_iter((0..9000).map(|n| format!("tenant{n}")));
    let mut by_updates = 0;
    for pass in 0..2 {
        for tenant in &tenants {
            let _enabled = registry.subset(tenant).unwrap().enable();
            let before = thread_allocations();
            (0..8).for_each(|n| increment!("requests"; "status" => 200 + n));
            by_updates += pass * (thread_allocations() - before);
        }
    }
    assert_eq!(by_updates, 0);
    let last = Key::new("tenant8999.requests").label("status", "207");
    assert_eq!(registry.value(last).unwrap(), 2);
}

declare! {
    enum Method { Get, Post }

    struct Web {
        requests: Counter = "requests",
        open: Gauge = "open",
    } by Call<'a> { method: Method, route: &'a str, status: u64, peer: std::net::Ipv4Addr }
}

fn call(n: u64) -> Call<'static> {
    let (method, peer) = (
        [Method::Get, Method::Post][n as usize % 2],
        [10, 0, 0, 1].into(),
    );
    Call {
        method,
        route: "/api/v2/organisations/{id}/members/{member}",
        status: n,
        peer,
    }
}

#[test]
fn a_warm_look_up_of_declared_metrics_does_not_allocate() {
    let (_turn, registry) = (alone(), Registry::new());
    let _enabled = registry.map().enable();
    let round = |n: usize| {
        let web = Web::get(call(n as u64));
        let _open = web.open.track();
        web.requests.inc();
    };
    assert_eq!(allocations_when_warm(3000, round), 0);
}

#[test]
fn declared_label_sets_that_expire_or_are_removed_or_refused_leave_memory_flat() {
    let _turn = alone();
    for way in ["expire", "remove", "refuse"] {
        let (clock, limit) = (ManualClock::new(), PrefixLimit::new(""));
        let registry = Registry::with_clock(&clock);
        let mut options = registry.options();
        options.limits.push(match way {
            "expire" => limit.expire_after(Duration::from_secs(3)),
            _ => limit.max_series(5),
        });
        registry.configure(&options).unwrap();
        let (web, mut _kept) = (Web::new(&registry).unwrap(), None);
        assert_flat(5000, |n| {
            _kept.insert(web.get(call(n))).requests.inc();
            match way {
                "expire" => clock.advance(Duration::from_secs(1)),
                "remove" => _ = registry.remove(""),
                _ => {}
            }
        });
    }
}

#[test]
fn a_new_thread_has_no_copy_of_any_key_or_histogram() {
    const SETS: usize = 2000;
    let (_turn, registry) = (alone(), Registry::new());
    let serve = || {
        let _enabled = registry.map().enable();
        let before = thread_allocations();
        for set in 0..SETS {
            increment!("requests"; "set" => set);
            record!("time", Duration::from_millis(12); "set" => set);
        }
        thread_allocations() - before
    };
    serve();
    serve();
    let allocations = thread::scope(|scope| scope.spawn(serve).join().unwrap());
    assert!(allocations < SETS as u64 / 20, "{allocations}");
    let last = Key::new("time.count").label("set", (SETS - 1).to_string());
    assert_eq!(registry.value(last).unwrap(), 3);
}

#[test]
fn guards_that_outlive_their_gauges_leave_memory_flat() {
    let (_turn, registry) = (alone(), Registry::new());
    assert_flat(20_000, |_| {
        let _guard = registry.gauge("open").unwrap().track();
        assert_eq!(registry.value("open").unwrap(), 1);
        registry.remove("open");
    });
}

#[test]
fn histograms_that_come_and_go_with_no_reader_leave_memory_flat() {
    let (_turn, registry) = (alone(), Registry::new());
    let _enabled = registry.map().enable();
    assert_flat(20_000, |round| {
        record!("size", round; "peer" => round);
        registry.remove("size");
    });
}

#[test]
#[cfg(feature = "metrics")]
fn facade_keys_that_come_and_go_or_repeat_a_label_leave_memory_flat() {
    let (_turn, registry) = (alone(), Registry::new());
    metrics::with_local_recorder(&registry.recorder(), || {
        let churn = |round: u64| {
            metrics::counter!(format!("churn.a:{round}"), "n" => round.to_string()).increment(1);
            if round % 100 == 99 {
                assert_eq!(registry.remove("churn"), 100);
            }
        };
        assert_flat(50_000, churn);
        assert_flat(170_000, |round| {
            metrics::counter!("twice", "n" => round.to_string(), "n" => "last").increment(1);
        });
    });
    assert_eq!(
        registry
            .value(Key::new("twice").label("n", "last"))
            .unwrap(),
        170_000
    );
}
