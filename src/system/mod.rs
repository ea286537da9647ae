//! Facts about this process: its threads, descriptors, memory and CPU time, and the queues and
//! runtimes that it watches.
//!
//! Each function gathers only what it returns, and blocks on the operating system. `None` means
//! that the platform does not tell, or that the feature `system-info` is off.

#[cfg(not(feature = "system-info"))]
mod absent;
#[cfg(all(feature = "system-info", target_os = "linux"))]
mod linux;
#[cfg(feature = "system-info")]
mod portable;
mod queues;
#[cfg(feature = "tokio")]
mod runtimes;

use std::time::Duration;

#[cfg(not(feature = "system-info"))]
use absent as platform;
#[cfg(all(feature = "system-info", target_os = "linux"))]
use linux as platform;
#[cfg(all(feature = "system-info", not(target_os = "linux")))]
use portable as platform;

pub(crate) use platform::{cpu_seconds, descriptor_count, thread_count, threads};
pub(crate) use queues::large_queues;
#[cfg(feature = "tokio")]
pub(crate) use runtimes::runtimes;

#[cfg(not(feature = "tokio"))]
pub(crate) fn runtimes(_: &crate::registry::Registry) -> Vec<RuntimeFacts> {
    Vec::new()
}

/// What the standard `process_*` metrics need, apart from memory.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ProcessFacts {
    /// User and system time of all threads, those that have ended too.
    pub(crate) cpu_seconds: Option<f64>,
    /// When the process started, in seconds since the Unix epoch.
    pub(crate) start_time_seconds: Option<f64>,
    pub(crate) threads: Option<u64>,
    pub(crate) open_fds: Option<u64>,
    /// The soft limit on open descriptors.
    pub(crate) max_fds: Option<u64>,
}

/// One live thread.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ThreadFacts {
    /// The operating system's id, as `top -H` shows it.
    pub(crate) id: u64,
    /// Any text, line breaks included.
    pub(crate) name: String,
    pub(crate) state: String,
    pub(crate) cpu_seconds: Option<f64>,
}

/// One running tokio runtime.
pub(crate) struct RuntimeFacts {
    pub(crate) name: String,
    pub(crate) alive_tasks: usize,
    pub(crate) global_queue_depth: usize,
    pub(crate) workers: Vec<WorkerFacts>,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct WorkerFacts {
    pub(crate) busy: Duration,
    pub(crate) parks: u64,
}

/// This process's memory, in bytes.
#[derive(Debug, Default)]
struct Memory {
    resident: Option<u64>,
    peak: Option<u64>,
    address_space: Option<u64>,
    swapped: Option<u64>,
    /// Figures that only this platform has.
    detail: Vec<(&'static str, Option<u64>)>,
}

pub(crate) fn process() -> ProcessFacts {
    ProcessFacts {
        cpu_seconds: cpu_seconds(),
        start_time_seconds: platform::start_time_seconds(),
        threads: thread_count(),
        open_fds: descriptor_count(),
        max_fds: platform::descriptor_limit(),
    }
}

/// This process's memory in bytes, by name.
///
/// `total`, `resident`, `peak`, `virtual` and `swapped` come first, on every platform. `total` is
/// resident plus swapped, or just resident where the platform does not tell what is swapped.
pub(crate) fn memory() -> Vec<(&'static str, Option<u64>)> {
    let memory = platform::memory();
    let swapped = memory.swapped.unwrap_or(0);
    let mut figures = vec![
        ("total", memory.resident.map(|n| n.saturating_add(swapped))),
        ("resident", memory.resident),
        ("peak", memory.peak),
        ("virtual", memory.address_space),
        ("swapped", memory.swapped),
    ];
    figures.extend(memory.detail);
    figures
}
