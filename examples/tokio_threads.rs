//! Maps on tokio: one for all of a runtime's threads, and one for each task that wants its own.
//!
//! ```text
//! cargo run --example tokio_threads
//! ```

use std::error::Error;
use std::io;

use oneup_metrics::{Format, Registry, increment};
use tokio::task::JoinSet;

fn main() -> Result<(), Box<dyn Error>> {
    let registry = Registry::new();
    let (local, remote) = (registry.subset("local")?, registry.subset("remote")?);

    // Tasks without a scope, and `spawn_blocking`, count under `background`.
    let background = registry.subset("background")?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .on_thread_start(move || background.enable_for_thread())
        .build()?;

    runtime.block_on(async {
        let mut tasks = JoinSet::new();
        for _ in 0..1_000 {
            // A scope goes with its task from thread to thread.
            tasks.spawn(local.scope(serve(100)));
            tasks.spawn(remote.scope(serve(5_000)));
            tasks.spawn(serve(1));
        }
        tasks.spawn_blocking(|| increment!("compactions"));
        tasks.join_all().await;
    });

    registry.render(Format::Text, "", &mut io::stdout().lock())?;
    Ok(())
}

/// Knows nothing of where it counts.
async fn serve(bytes: u64) {
    increment!("requests");
    tokio::task::yield_now().await;
    increment!("bytes", bytes);
}
