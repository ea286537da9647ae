//! The config file, the environment, `start`, and the example that uses them.

#[path = "../common/alone.rs"]
#[cfg(feature = "config")]
mod alone;
#[path = "../common/mod.rs"]
mod common;
#[cfg(feature = "config")]
mod environment;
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
    mod from_env;
    mod keys;
    mod layers;
    #[path = "../common/peak.rs"]
    mod peak;
    mod references;
    mod reporters;
    mod saved;
    mod start;
    mod support;
}

#[global_allocator]
static ALLOCATOR: common::alloc::Counting = common::alloc::Counting;
