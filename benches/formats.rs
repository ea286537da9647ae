//! What rendering costs for each series, and how that grows with ten times the series.
//!
//! ```sh
//! cargo bench --bench formats            # 100,000 and 1,000,000 counters
//! cargo bench --bench formats -- 10000   # 10,000 and 100,000
//! ```

use std::hint::black_box;
use std::time::Instant;

use oneup_metrics::{Format, Key, Registry, RegistryOptions};

const RUNS: usize = 7;
const FORMATS: [Format; 4] = [
    Format::Prometheus,
    Format::OpenMetrics,
    Format::Text,
    Format::Json,
];

type Layout = fn(usize) -> Key;

const LAYOUTS: [(&str, Layout); 3] = [
    ("flat", |n| {
        Key::new(format!("app.requests_{n}")).help("Requests served.")
    }),
    ("deep", |n| {
        Key::new(format!(
            "app.s{}.r{}.m{}.requests",
            n / 10_000,
            n / 100 % 100,
            n % 100
        ))
    }),
    ("labelled", |n| {
        Key::new("app.requests").label("route", format!("/route/{n}"))
    }),
];

fn main() {
    let series = std::env::args()
        .find_map(|argument| argument.parse().ok())
        .unwrap_or(100_000);
    println!(
        "{:<60}{series:>10}{:>10}{:>8}",
        "counters",
        10 * series,
        "growth"
    );
    for (name, layout) in LAYOUTS {
        let (small, large) = (measure(layout, series), measure(layout, 10 * series));
        for ((what, unit, small), (.., large)) in small.into_iter().zip(large) {
            let (per_small, per_large, unit) = match unit {
                Per::Series => (
                    small / series as f64,
                    large / (10 * series) as f64,
                    "ns a series",
                ),
                Per::Page => (small / 1e3, large / 1e3, "µs"),
            };
            let row = format!("{name}: {what}, {unit}");
            println!(
                "{row:<60}{per_small:>10.1}{per_large:>10.1}{:>7.1}x",
                large / small
            );
        }
    }
}

enum Per {
    Series,
    Page,
}

/// Each row's name and its median time in nanoseconds.
fn measure(layout: Layout, series: usize) -> Vec<(String, Per, f64)> {
    let registry = Registry::new();
    let mut options = RegistryOptions::default();
    options.max_series = 2 * series + 1000;
    registry.configure(&options).unwrap();
    let add = |key: Key, n: usize| registry.counter(key).unwrap().add(n as u64);
    (0..series).for_each(|n| add(layout(n), n));
    (0..10).for_each(|n| add(Key::new(format!("app.few.n{n}")), n));

    let mut page = Vec::new();
    let mut time = |format, prefix: &str| {
        page.clear();
        let start = Instant::now();
        registry
            .render(format, prefix, black_box(&mut page))
            .unwrap();
        let elapsed = start.elapsed();
        assert!(
            page.len()
                > if prefix == "app" || prefix.is_empty() {
                    10 * series
                } else {
                    50
                }
        );
        elapsed.as_nanos() as f64
    };
    let mut rows = vec![(
        "prometheus, first scrape".to_owned(),
        Per::Series,
        time(Format::Prometheus, ""),
    )];
    for format in FORMATS {
        rows.push((format.to_string(), Per::Series, median(|| time(format, ""))));
    }
    let mut next = series..;
    for (what, per, format, prefix) in [
        (
            "prometheus after an add",
            Per::Series,
            Format::Prometheus,
            "",
        ),
        (
            "prometheus of a large prefix after an add",
            Per::Series,
            Format::Prometheus,
            "app",
        ),
        (
            "prometheus of 10 after an add",
            Per::Page,
            Format::Prometheus,
            "app.few",
        ),
        (
            "text of 10 after an add",
            Per::Page,
            Format::Text,
            "app.few",
        ),
    ] {
        let nanos = median(|| {
            add(layout(next.next().unwrap()), 1);
            time(format, prefix)
        });
        rows.push((what.to_owned(), per, nanos));
    }
    rows
}

fn median(run: impl FnMut() -> f64) -> f64 {
    let mut times: Vec<f64> = std::iter::repeat_with(run).take(RUNS).collect();
    times.sort_by(f64::total_cmp);
    times[RUNS / 2]
}
