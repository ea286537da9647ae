//! Periods, their history, and pushing, against servers that these tests run in-process.
#![cfg(all(feature = "config", feature = "graphite", feature = "statsd"))]

#[cfg(target_os = "linux")]
#[path = "../common/alone.rs"]
mod alone;
#[path = "../common/mod.rs"]
mod common;
#[path = "../common/peak.rs"]
mod peak;
mod servers;

mod client;
mod connections;
mod dogstatsd;
mod encoders;
mod graphite;
mod history;
mod outages;
mod predefined;
mod statsd;
mod stopping;
#[cfg(feature = "metrics")]
mod totals;
#[cfg(unix)]
mod unix;
mod values;
mod verbatim;

use std::time::Duration;

use oneup_metrics::{ManualClock, Registry, Running};

/// The default period.
const PERIOD: Duration = Duration::from_secs(10);
/// Where a manual wall clock starts, in seconds. It is the end of a period.
const T0: u64 = 1_800_000_000;

fn manual() -> (ManualClock, Registry) {
    let clock = ManualClock::new();
    let registry = Registry::with_clock(&clock);
    (clock, registry)
}

fn start(registry: &Registry, config: &str) -> Running {
    registry.start(config.parse().unwrap()).unwrap()
}

/// The message with which `config` is refused.
fn refusal(registry: &Registry, config: &str) -> String {
    config
        .parse()
        .and_then(|config| registry.start(config))
        .map(drop)
        .unwrap_err()
        .to_string()
}

/// A counter's value, or 0 if it does not exist.
fn count(registry: &Registry, path: &str) -> u64 {
    registry
        .value(path)
        .map_or(0, |value| value.as_u64().unwrap())
}
