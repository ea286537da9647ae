//! Maps on rayon: one for all of a pool's threads, and another for the items of one job.
//!
//! ```text
//! cargo run --example rayon_pool
//! ```

use std::error::Error;
use std::io;

use oneup_metrics::{Format, Registry, increment, record};
use rayon::prelude::*;

fn main() -> Result<(), Box<dyn Error>> {
    let registry = Registry::new();

    let batch = registry.subset("batch")?;
    let pool = rayon::ThreadPoolBuilder::new()
        .start_handler(move |_| batch.enable_for_thread())
        .build()?;
    pool.install(|| (1..=10_000).into_par_iter().for_each(collatz));

    // Any thread may steal an item, so the map is enabled inside the closure, not around the job.
    let urgent = registry.subset("urgent")?;
    pool.install(|| {
        (1..=100).into_par_iter().for_each(|start| {
            let _enabled = urgent.enable();
            collatz(start);
        });
    });

    registry.render(Format::Text, "", &mut io::stdout().lock())?;
    Ok(())
}

/// Knows nothing of where it counts.
fn collatz(start: u64) {
    let next = |&n: &u64| (n > 1).then(|| if n % 2 == 0 { n / 2 } else { 3 * n + 1 });
    increment!("numbers");
    record!(
        "steps",
        std::iter::successors(Some(start), next).count() - 1
    );
}
