//! Heap bytes for each series and each thread: `cargo bench --features metrics --bench memory`.

#[path = "../tests/common/alloc.rs"]
#[allow(dead_code)]
mod alloc;

use std::sync::mpsc::channel;
use std::time::Duration;

use oneup_metrics::{Format, Key, Kind, ManualClock, Registry, increment};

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

/// Prints what threads hold after `work`, for each of them and of `units`. They take turns, so that
/// each gets its cells, and never end, so that no later row reuses those.
fn thread_row(name: &str, units: usize, most: Option<f64>, work: impl Fn() + Sync + 'static) {
    let (work, (done, is_done)) = (forever(work), channel());
    row(name, units * THREADS, most, || {
        for done in [(); THREADS].map(|()| done.clone()) {
            std::thread::spawn(move || {
                work();
                done.send(()).unwrap();
                loop {
                    std::thread::park();
                }
            });
            is_done.recv().unwrap();
        }
    });
}

fn forever<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}

fn main() {
    const COUNTERS: usize = 100_000;
    const HISTOGRAMS: usize = 512;
    let clock = ManualClock::new();
    let registry = forever(Registry::with_clock(&clock));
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
    let by_handle = move || counters.iter().for_each(|counter| counter.inc());
    thread_row(
        "plus, for each thread that updates it",
        COUNTERS,
        Some(9.0),
        by_handle,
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
    let by_label = move || {
        let _enabled = registry.map().enable();
        for route in (0..COUNTERS).map(|n| format!("/r/{n}")) {
            increment!("http.responses"; "method" => "GET", "route" => route);
        }
    };
    row(
        "plus, once a macro has found it, on one thread",
        COUNTERS,
        None,
        by_label,
    );
    thread_row(
        "plus, for each further thread",
        COUNTERS,
        Some(9.0),
        by_label,
    );
    #[cfg(feature = "metrics")]
    {
        let recorder = forever(registry.recorder());
        let count = |n| metrics::counter!("jobs", "queue" => format!("q{n}")).increment(1);
        let by_facade =
            move || metrics::with_local_recorder(recorder, || (0..COUNTERS).for_each(count));
        row(
            "a counter of the facade, with one label, on one thread",
            COUNTERS,
            None,
            by_facade,
        );
        thread_row(
            "plus, for each further thread",
            COUNTERS,
            Some(9.0),
            by_facade,
        );
    }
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
    let sizes = forever(sizes);
    let four_decades = move || {
        for sizes in sizes {
            (0..=4000).for_each(|n| sizes.record(100.0 * 10f64.powf(f64::from(n) / 1000.0)));
        }
    };
    row(
        "plus, for four decades of samples",
        HISTOGRAMS,
        None,
        four_decades,
    );
    thread_row(
        "plus, for each thread that records them",
        HISTOGRAMS,
        Some(10_240.0),
        four_decades,
    );
    row(
        "plus, for a full recent window of them",
        HISTOGRAMS,
        None,
        || {
            for _ in 0..7 {
                four_decades();
                clock.advance(Duration::from_secs(9));
            }
        },
    );
}
