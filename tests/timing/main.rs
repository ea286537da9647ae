//! `timed!`, the stopwatch, `tc` and the sinks.

#[path = "../common/mod.rs"]
mod common;

mod blocks;
mod labels;
mod sinks;
mod stopwatch;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use oneup_metrics::{ManualClock, Registry};

#[global_allocator]
static ALLOCATOR: common::alloc::Counting = common::alloc::Counting;

/// A registry on a manual clock, with a sink that keeps what it is sent.
struct Bench {
    clock: ManualClock,
    registry: Registry,
    heard: Arc<Mutex<Vec<(String, Duration)>>>,
}

impl Bench {
    fn new() -> Self {
        let clock = ManualClock::new();
        let registry = Registry::with_clock(&clock);
        let heard = Arc::<Mutex<Vec<_>>>::default();
        let kept = Arc::clone(&heard);
        registry.set_timing_sink(move |name: &str, duration| {
            kept.lock().unwrap().push((name.to_owned(), duration));
        });
        Self {
            clock,
            registry,
            heard,
        }
    }

    fn pass(&self, millis: u64) {
        self.clock.advance(Duration::from_millis(millis));
    }

    /// Checks the timings so far, in order, both at the sink and in their timers.
    #[track_caller]
    fn assert_timings(&self, expected: &[(&str, u64)]) {
        let heard = self.heard.lock().unwrap().clone();
        let in_full = |&(name, ms): &(&str, u64)| (name.to_owned(), Duration::from_millis(ms));
        assert_eq!(heard, expected.iter().map(in_full).collect::<Vec<_>>());
        for (name, _) in expected {
            let own = || expected.iter().filter(|other| other.0 == *name);
            let sum: u64 = own().map(|other| other.1).sum();
            assert_eq!(
                self.value(&format!("{name}.count")),
                own().count() as f64,
                "{name}"
            );
            let recorded = self.value(&format!("{name}.sum_ms"));
            assert!((recorded - sum as f64).abs() < 1e-6, "{name}: {recorded}");
        }
    }

    fn value(&self, path: &str) -> f64 {
        self.registry
            .value(path)
            .map_or(0.0, |value| value.as_f64())
    }
}
