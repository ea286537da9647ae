//! Heap bytes for each series and each thread: `cargo bench --bench memory`.

#[path = "../tests/common/alloc.rs"]
#[allow(dead_code)]
mod alloc;

use std::sync::Barrier;
use std::time::Duration;

use oneup_metrics::{Format, Key, Kind, ManualClock, Registry};

#[global_allocator]
static ALLOCATOR: alloc::Counting = alloc::Counting;

const THREADS: usize = 8;

/// Prints what `work` leaves allocated, for each of `units`.
fn row(name: &str, units: usize, most: Option<f64>, work: impl FnOnce()) {
    let before = alloc::live_bytes() as f64;
    work();
    let bytes = (alloc::live_bytes() as f64 - before) / units as f64;
    let verdict = most.map_or(" | ".into(), |most| {
        format!("{most} | {}", if bytes <= most { "met" } else { "missed" })
    });
    println!("| {name} | {bytes:.1} | {verdict} |");
}

/// Runs `work` on threads that are all alive at once, so that each has a slab of its own.
fn on_threads(work: impl Fn() + Sync) {
    let step = Barrier::new(THREADS);
    std::thread::scope(|scope| {
        let threads = [(); THREADS].map(|()| scope.spawn(|| (work(), step.wait())));
        // The end of a scope does not wait for a thread to give its slab back; a join does.
        for thread in threads {
            thread.join().unwrap();
        }
    });
}

fn main() {
    const COUNTERS: usize = 100_000;
    const HISTOGRAMS: usize = 512;
    let clock = ManualClock::new();
    let registry = Registry::with_clock(&clock);
    let add = |kind, count, key: &dyn Fn(usize) -> Key| {
        (0..count).for_each(|n| registry.add(kind, key(n)).unwrap())
    };
    println!("| what | bytes | at most | |\n|---|---|---|---|");

    let plain = |n| Key::new(format!("service.requests.route{n:06}"));
    row(
        "a counter with a 28-byte path",
        COUNTERS,
        Some(400.0),
        || add(Kind::Counter, COUNTERS, &plain),
    );
    let counters: Vec<_> = (0..COUNTERS)
        .map(|n| registry.counter(plain(n)).unwrap())
        .collect();
    row(
        "plus, for each thread that updates it",
        COUNTERS * THREADS,
        Some(9.0),
        || {
            on_threads(|| counters.iter().for_each(|counter| counter.inc()));
        },
    );
    row("plus, once Prometheus scrapes it", COUNTERS, None, || {
        registry
            .render(Format::Prometheus, "", &mut std::io::sink())
            .unwrap();
    });
    let labelled = |n: usize| {
        Key::new("http.responses")
            .label("method", "GET")
            .label("route", format!("/r/{n}"))
    };
    row("a counter with two labels", COUNTERS, Some(400.0), || {
        add(Kind::Counter, COUNTERS, &labelled)
    });
    row("a meter", COUNTERS, None, || {
        add(Kind::Meter, COUNTERS, &|n| format!("meter.n{n}").into())
    });
    row("a gauge", COUNTERS, None, || {
        add(Kind::Gauge, COUNTERS, &|n| format!("gauge.n{n}").into())
    });

    let size = |n| Key::new(format!("size.n{n}"));
    row("a histogram, unused", HISTOGRAMS, Some(1024.0), || {
        add(Kind::Histogram, HISTOGRAMS, &size)
    });
    let sizes: Vec<_> = (0..HISTOGRAMS)
        .map(|n| registry.histogram(size(n)).unwrap())
        .collect();
    let four_decades = || {
        for sizes in &sizes {
            (0..=4000).for_each(|n| sizes.record(100.0 * 10f64.powf(f64::from(n) / 1000.0)));
        }
    };
    row(
        "plus, for each thread that records four decades",
        HISTOGRAMS * THREADS,
        Some(10_240.0),
        || on_threads(four_decades),
    );
    row(
        "plus, once, for a full recent window of them",
        HISTOGRAMS,
        None,
        || {
            for _ in 0..6 {
                on_threads(four_decades);
                clock.advance(Duration::from_secs(9));
            }
        },
    );
}
