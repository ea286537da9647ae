//! The standard `process_*` metrics.

use super::syntax::{Dialect, Header, Shape, start_line};
use crate::export::units::{BYTES, SECONDS};
use crate::format::number::write_f64;
use crate::system;

const fn gauge(
    name: &'static str,
    unit: Option<&'static str>,
    help: &'static str,
) -> Header<'static> {
    Header {
        name,
        shape: Shape::Gauge,
        help,
        unit,
        untyped: false,
    }
}

const HEADERS: [Header<'static>; 7] = [
    Header {
        shape: Shape::Counter,
        ..gauge(
            "process_cpu_seconds",
            Some(SECONDS),
            "CPU time that the process has used, user and system.",
        )
    },
    gauge(
        "process_max_fds",
        None,
        "The most descriptors that the process may open.",
    ),
    gauge(
        "process_open_fds",
        None,
        "Descriptors that the process has open.",
    ),
    gauge(
        "process_resident_memory_bytes",
        Some(BYTES),
        "Memory of the process that is in RAM.",
    ),
    gauge(
        "process_start_time_seconds",
        Some(SECONDS),
        "When the process started, in Unix time.",
    ),
    gauge("process_threads", None, "Threads that the process has."),
    gauge(
        "process_virtual_memory_bytes",
        Some(BYTES),
        "Address space that the process has mapped.",
    ),
];

/// The names that are set aside, also where the platform cannot tell the figure.
pub(super) fn names() -> impl Iterator<Item = &'static str> {
    HEADERS
        .iter()
        .map(|header| header.name)
        .filter(|_| cfg!(feature = "system-info"))
}

/// Appends the figures that the platform can tell.
pub(super) fn write(out: &mut Vec<u8>, labels: &[u8], dialect: Dialect) {
    let (facts, memory) = (system::process(), system::memory());
    let whole = |n: Option<u64>| n.map(|n| n as f64);
    let bytes = |part: &str| whole(memory.iter().find(|(name, _)| *name == part)?.1);
    let values = [
        facts.cpu_seconds,
        whole(facts.max_fds),
        whole(facts.open_fds),
        bytes("resident"),
        facts.start_time_seconds,
        whole(facts.threads),
        bytes("virtual"),
    ];
    for (header, value) in HEADERS.iter().zip(values) {
        let Some(value) = value else { continue };
        header.write(out, dialect);
        start_line(
            out,
            header.name.as_bytes(),
            header.shape.suffix(),
            labels,
            None,
        );
        write_f64(out, value);
        out.push(b'\n');
    }
}
