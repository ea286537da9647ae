//! The library's own costs, as ratios within one run: `cargo bench --bench core [-- SECTION]`.

mod cliffs;
mod growth;
mod updates;

use std::time::Instant;

fn main() {
    let wanted = std::env::args()
        .skip(1)
        .find(|argument| !argument.starts_with('-'));
    let sections: [(&str, fn()); 7] = [
        ("updates", updates::alone),
        ("disturbed", updates::disturbed),
        ("growth", growth::series),
        ("threads", growth::threads),
        ("caches", cliffs::caches),
        ("stalls", cliffs::stalls),
        ("gone", cliffs::gone_threads),
    ];
    for (name, run) in sections {
        if wanted.as_ref().is_none_or(|wanted| wanted == name) {
            println!("\n## {name}\n");
            run();
        }
    }
}

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// Nanoseconds a call, over `calls` calls.
fn nanos(calls: usize, call: impl FnMut(usize)) -> f64 {
    seconds(|| (0..calls).for_each(call)) * 1e9 / calls as f64
}

/// The median of nine such rounds.
fn typical(calls: usize, mut call: impl FnMut(usize)) -> f64 {
    median((0..9).map(|_| nanos(calls, &mut call)).collect())
}

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn verdict(ratio: f64, most: f64) -> String {
    format!(
        "{ratio:.2} | {most} | {}",
        if ratio <= most { "met" } else { "missed" }
    )
}
