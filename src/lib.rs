//! A lock-free in-process metrics registry.

// Each part of the core is there for some reporter; a build without it leaves that part unused.
#![cfg_attr(
    not(all(
        feature = "config",
        feature = "http",
        feature = "system-info",
        feature = "graphite",
        feature = "statsd",
        feature = "tower",
        feature = "metrics"
    )),
    allow(dead_code, unused_imports)
)]

pub mod bridge;
mod cells;
mod clock;
mod config;
mod error;
mod format;
mod key;
mod local;
mod metric;
mod registry;
pub mod report;
pub mod request;
mod sync;
mod system;
pub mod testing;
pub mod timing;

pub use clock::ManualClock;
pub use config::*;
pub use error::{Error, Result};
pub use format::*;
pub use key::{Key, Unit, path_segment};
pub use local::{Enabled, MetricsMap, Scoped};
pub use metric::{
    Counter, Custom, CustomMetric, Fields, Gauge, GaugeGuard, Histogram, HistogramSnapshot,
    Integer, Kind, Meter, MeterSnapshot, Number, Sample, Timer, TimerGuard, Value,
};
pub use timing::{Stopwatch, tc};
pub use registry::{PrefixLimit, Registry, RegistryOptions, global};

#[doc(hidden)]
pub use local::expansion as __private;
