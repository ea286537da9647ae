//! A global allocator and a logger that themselves record.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use oneup_metrics::{Counter, Format, Registry, global, increment, record};

struct Recording;

#[global_allocator]
static ALLOCATOR: Recording = Recording;

/// Updates by path that the allocator has begun, and that it has finished.
static BEGUN: AtomicU64 = AtomicU64::new(0);
static FINISHED: AtomicU64 = AtomicU64::new(0);
static BY_HANDLE: OnceLock<(Counter, AtomicU64)> = OnceLock::new();

// SAFETY: every call goes to the system allocator unchanged.
unsafe impl GlobalAlloc for Recording {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        BEGUN.fetch_add(2, SeqCst);
        increment!("heap.allocations");
        record!("heap.size", layout.size());
        FINISHED.fetch_add(2, SeqCst);
        if let Some((counter, expected)) = BY_HANDLE.get() {
            counter.inc();
            expected.fetch_add(1, SeqCst);
        }
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        BEGUN.fetch_add(1, SeqCst);
        increment!("heap.frees"; "large" => layout.size() > 1024);
        FINISHED.fetch_add(1, SeqCst);
        // SAFETY: the caller's promises are passed on.
        unsafe { System.dealloc(pointer, layout) }
    }
}

impl log::Log for Recording {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        increment!("log.lines"; "level" => record.level());
        increment!(format!("a new bad path {}", BEGUN.load(SeqCst)));
        assert!(!record.args().to_string().contains("panic"), "on purpose");
    }

    fn flush(&self) {}
}

fn count(key: impl Into<oneup_metrics::Key>) -> u64 {
    global()
        .value(key)
        .map_or(0, |value| value.as_u64().unwrap())
}

#[test]
fn an_allocator_and_a_logger_that_record_neither_deadlock_nor_lose_count() {
    log::set_logger(&ALLOCATOR).unwrap();
    log::set_max_level(log::LevelFilter::Warn);
    let (counter, expected) =
        BY_HANDLE.get_or_init(|| (Registry::new().counter("n").unwrap(), 0.into()));
    let work = |thread| {
        for round in 0..50 {
            global()
                .histogram(format!("work.t{thread}.h{round}"))
                .unwrap()
                .record(round);
            increment!("work.done");
            increment!("a path that makes the logger panic");
            for format in [Format::Text, Format::Prometheus] {
                global().render(format, "", &mut Vec::new()).unwrap();
            }
            global().reset(&format!("work.t{thread}"));
            global().remove(&format!("work.t{thread}"));
        }
    };
    for _ in 0..3 {
        let threads = [0, 1, 2, 3].map(|thread| thread::spawn(move || work(thread)));
        threads
            .into_iter()
            .for_each(|thread| thread.join().unwrap());
    }
    assert_eq!(count("work.done"), 600);
    assert!(count(oneup_metrics::Key::new("log.lines").label("level", "WARN")) > 0);

    let least = FINISHED.load(SeqCst);
    let frees = |large| count(oneup_metrics::Key::new("heap.frees").label("large", large));
    let kept = count("heap.allocations") + count("heap.size") + frees("true") + frees("false");
    let dropped = count("oneup.dropped.reentrant");
    assert!(
        (least..=BEGUN.load(SeqCst)).contains(&(kept + dropped)),
        "{least} {kept} {dropped}"
    );
    assert!(dropped < kept / 20, "{dropped} dropped, {kept} kept");

    let (least, by_handle) = (expected.load(SeqCst), counter.value());
    assert!((least..=expected.load(SeqCst) + 2).contains(&by_handle));
}
