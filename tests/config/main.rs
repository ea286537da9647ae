//! The config file, `start`, and the example that uses both.

#[path = "../common/alone.rs"]
#[cfg(all(feature = "config", feature = "http", feature = "system-info"))]
mod alone;
#[path = "../common/mod.rs"]
mod common;
mod features;
mod in_code;

#[cfg(all(
    feature = "config",
    feature = "http",
    feature = "system-info",
    feature = "graphite",
    feature = "statsd"
))]
#[path = "."]
mod file {
    #[cfg(unix)]
    mod detach;
    mod errors;
    mod example;
    mod example_process;
    mod keys;
    mod layers;
    #[path = "../common/peak.rs"]
    mod peak;
    mod reporters;
    mod saved;
    mod start;
    mod support;
}

#[global_allocator]
static ALLOCATOR: common::alloc::Counting = common::alloc::Counting;
