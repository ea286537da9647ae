//! How adding and rendering grow with series and with threads.

use std::sync::{Barrier, Mutex};
use std::thread;

use oneup_metrics::{Format, Kind, Registry};

use crate::{median, seconds, verdict};

fn render(registry: &Registry, format: Format, prefix: &str) -> f64 {
    let mut page = Vec::new();
    let mut once = || {
        page.clear();
        seconds(|| registry.render(format, prefix, &mut page).unwrap())
    };
    median((0..7).map(|_| once()).collect())
}

/// Seconds to add `count` counters one by one, to render them in two formats, and to render ten.
fn measure(count: usize, path: fn(usize) -> String) -> [f64; 4] {
    let (registry, paths) = (Registry::new(), (0..count).map(path).collect::<Vec<_>>());
    let add = seconds(|| {
        paths
            .iter()
            .for_each(|path| registry.add(Kind::Counter, path).unwrap())
    });
    let map = registry.map();
    paths
        .iter()
        .for_each(|path| map.counter(path).unwrap().add(1234));
    (0..10).for_each(|n| map.increment(&format!("few.n{n}"), 1));
    let pages = [
        (Format::Prometheus, ""),
        (Format::Text, ""),
        (Format::Prometheus, "few"),
    ];
    let [prometheus, text, few] = pages.map(|(format, prefix)| render(&registry, format, prefix));
    [add, prometheus, text, few]
}

pub fn series() {
    let flat: fn(usize) -> String = |n| format!("flat.n{n}");
    let deep = |n| {
        format!(
            "deep.a{}.b{}.c{}.n{}",
            n / 32_768,
            n / 1024 % 32,
            n / 32 % 32,
            n % 32
        )
    };
    println!(
        "| tree | work | 100,000, ms | 1,000,000, ms | ratio | at most | |\n|---|---|---|---|---|---|---|"
    );
    for (shape, path) in [("flat", flat), ("deep", deep)] {
        // Ten short of a million, to leave room under the default `max_series` for the prefix.
        let runs: Vec<_> = (0..3)
            .map(|_| [measure(100_000, path), measure(999_990, path)])
            .collect();
        let work = [
            ("add", 15.0),
            ("render Prometheus", 15.0),
            ("render text", 15.0),
            ("render a prefix of ten", 2.0),
        ];
        for (column, (name, most)) in work.into_iter().enumerate() {
            let [small, large] =
                [0, 1].map(|size| median(runs.iter().map(|run| run[size][column] * 1e3).collect()));
            println!(
                "| {shape} | {name} | {small:.3} | {large:.3} | {} |",
                verdict(large / small, most)
            );
        }
    }
}

pub fn threads() {
    const COUNTERS: usize = 20_000;
    const HISTOGRAMS: usize = 100;
    println!(
        "| threads that wrote every series | scrape, ns a counter | scrape, µs a histogram with news |\n|---|---|---|"
    );
    for threads in [1, 16, 256] {
        let (registry, step) = (Registry::new(), Barrier::new(threads + 1));
        let counters: Vec<_> = (0..COUNTERS)
            .map(|n| registry.counter(format!("c.n{n}")).unwrap())
            .collect();
        let sizes: Vec<_> = (0..HISTOGRAMS)
            .map(|n| registry.histogram(format!("h.n{n}")).unwrap())
            .collect();
        let scrape = || {
            let with_news = |_| {
                sizes.iter().for_each(|size| size.record(500));
                let sink = &mut std::io::sink();
                seconds(|| registry.render(Format::Prometheus, "h", sink).unwrap())
            };
            let counter = render(&registry, Format::Prometheus, "c") * 1e9 / COUNTERS as f64;
            let histogram = median((0..7).map(with_news).collect()) * 1e6 / HISTOGRAMS as f64;
            println!("| {threads} | {counter:.0} | {histogram:.1} |");
        };
        let turn = Mutex::new(());
        let write = || {
            // A thread that finds another taking its cells would add to a shared one instead.
            let own_turn = turn.lock().unwrap();
            counters.iter().for_each(|counter| counter.inc());
            for size in &sizes {
                (0..64).for_each(|n| size.record(100.0 * 1.155f64.powi(n)));
            }
            drop(own_turn);
            // Each stays until the scrapes are done, or its cells would be merged away.
            (0..2).for_each(|_| _ = step.wait());
        };
        thread::scope(|scope| {
            (0..threads).for_each(|_| _ = scope.spawn(write));
            step.wait();
            scrape();
            step.wait();
        });
    }
}
