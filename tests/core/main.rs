//! The registry, the kinds and updates by path, through the public API.

#[path = "../common/mod.rs"]
mod common;

mod callbacks;
mod declared;
mod dropped;
mod fractions;
mod gauges;
mod histograms;
mod limits;
mod maps;
mod model;
mod paths;
mod rates;
mod registry;
mod stalls;
mod threads;

use std::time::Duration;

use oneup_metrics::{Key, ManualClock, Registry, RegistryOptions};

fn value(registry: &Registry, key: impl Into<Key>) -> Option<f64> {
    registry.value(key).map(|value| value.as_f64())
}

fn dropped(registry: &Registry, cause: &str) -> u64 {
    registry
        .value(format!("oneup.dropped.{cause}"))
        .map_or(0, |value| value.as_u64().unwrap())
}

fn manual() -> (Registry, ManualClock) {
    let clock = ManualClock::new();
    (Registry::with_clock(&clock), clock)
}

fn configure(registry: &Registry, change: impl FnOnce(&mut RegistryOptions)) {
    let mut options = registry.options();
    change(&mut options);
    registry.configure(&options).unwrap();
}

const fn seconds(n: u64) -> Duration {
    Duration::from_secs(n)
}
