//! What one update costs, alone and while another thread scrapes or removes.

use std::hint::black_box;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::Duration;

use oneup_metrics::{Format, Kind, Registry, increment, record, set};

use crate::{median, nanos, verdict};

fn typical(call: impl FnMut(usize)) -> f64 {
    crate::typical(2_000_000, call)
}

/// 1,024 samples over four decades.
fn samples() -> Vec<u64> {
    let mut rng = fastrand::Rng::with_seed(1);
    (0..1024)
        .map(|_| 10f64.powf(2.0 + 4.0 * rng.f64()) as u64)
        .collect()
}

pub fn alone() {
    let (registry, atomic, samples) = (Registry::new(), AtomicU64::new(0), samples());
    let maps = ["a", "b", "c", "d"].map(|prefix| registry.subset(prefix).unwrap());
    let (counter, sizes) = (
        registry.counter("n").unwrap(),
        registry.histogram("h").unwrap(),
    );
    let (timer, paths) = (
        registry.timer("t").unwrap(),
        (0..1024).map(|n| format!("p.n{n}")).collect::<Vec<_>>(),
    );
    let cost = registry.counter("cost").unwrap();
    let _enabled = registry.map().enable();

    let floor = typical(|_| _ = black_box(&atomic).fetch_add(1, Relaxed));
    let enabling = typical(|_| drop(black_box(&maps[0]).enable()));
    let in_turn = |n: usize| {
        let _enabled = maps[n % 4].enable();
        increment!("turns");
    };
    let rows = [
        ("a bare atomic add", floor),
        ("counter, by handle", typical(|_| black_box(&counter).inc())),
        (
            "counter, a fraction by handle",
            typical(|_| cost.add_f64(black_box(19.99))),
        ),
        (
            "counter, by literal path",
            typical(|_| increment!("literal", black_box(1u64))),
        ),
        (
            "counter, by run-time path",
            typical(|n| increment!(black_box(&paths[n % 1024]))),
        ),
        (
            "counter, with a text label",
            typical(|_| increment!("l"; "k" => black_box("GET"))),
        ),
        (
            "counter, with a number label",
            typical(|n| increment!("l"; "k" => 200 + n % 4)),
        ),
        (
            "gauge, by literal path",
            typical(|n| set!("gauge", black_box(n as u32))),
        ),
        (
            "histogram, by handle",
            typical(|n| black_box(&sizes).record(samples[n % 1024])),
        ),
        (
            "histogram, by literal path",
            typical(|n| record!("size", samples[n % 1024])),
        ),
        (
            "histogram, of zeros",
            typical(|_| record!("zeros", black_box(0))),
        ),
        ("timer guard", typical(|_| drop(black_box(&timer).start()))),
        ("enable and drop", enabling),
        ("enable one of four maps, and count", typical(in_turn)),
    ];
    assert_eq!(
        (counter.value(), registry.reset("oneup")),
        (sizes.snapshot().count(), 0)
    );
    println!("| work | ns | atomic adds |\n|---|---|---|");
    for (name, nanos) in rows {
        println!("| {name} | {nanos:.1} | {:.1} |", nanos / floor);
    }
    println!("\n| work | atomic adds | at most | |\n|---|---|---|---|");
    println!("| enable and drop | {} |", verdict(enabling / floor, 10.0));
}

pub fn disturbed() {
    let (registry, samples) = (Registry::new(), samples());
    registry
        .add_multiple(Kind::Counter, (0..10_000).map(|n| format!("bulk.n{n}")))
        .unwrap();
    let paths: Vec<_> = (0..1024).map(|n| format!("bulk.n{n}")).collect();
    let _enabled = registry.map().enable();

    let scrape = || {
        registry
            .render(Format::Prometheus, "", &mut std::io::sink())
            .unwrap();
        thread::sleep(Duration::from_millis(100));
    };
    let churn = || {
        registry.map().increment("churn.n", 1);
        registry.remove("churn");
    };
    // Two threads of a machine may share a core, so churn is set against a neighbour that spins.
    let spin = || (0..1000).for_each(|n| _ = black_box(n));
    let rest = || thread::sleep(Duration::from_millis(10));
    let work: [(&str, &dyn Fn() -> f64); 3] = [
        ("literal path", &|| {
            nanos(200_000_000, |_| increment!("literal", black_box(1u64)))
        }),
        ("run-time path", &|| {
            nanos(20_000_000, |n| increment!(black_box(&paths[n % 1024])))
        }),
        ("histogram", &|| {
            nanos(60_000_000, |n| record!("size", samples[n % 1024]))
        }),
    ];
    println!("| update | beside | times as long | at most | |\n|---|---|---|---|---|");
    for (name, work) in work {
        let ratio = |loud: &(dyn Fn() + Sync), quiet: &(dyn Fn() + Sync)| {
            verdict(
                median(
                    (0..5)
                        .map(|_| beside(loud, work) / beside(quiet, work))
                        .collect(),
                ),
                1.3,
            )
        };
        println!(
            "| {name} | ten scrapes a second | {} |",
            ratio(&scrape, &rest)
        );
        println!(
            "| {name} | constant add and remove | {} |",
            ratio(&churn, &spin)
        );
    }
}

/// Does `work` while another thread repeats `neighbour`.
fn beside(neighbour: &(dyn Fn() + Sync), work: &dyn Fn() -> f64) -> f64 {
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Relaxed) {
                neighbour();
            }
        });
        let result = work();
        done.store(true, Relaxed);
        result
    })
}
