//! An allocator and a logger that call what the current thread has given them.

#![allow(
    unsafe_code,
    reason = "a global allocator cannot be written without it"
)]

use std::alloc::{GlobalAlloc, Layout};
use std::cell::Cell;

use crate::common::alloc::Counting;

thread_local! {
    pub static ON_ALLOCATION: Cell<Option<fn()>> = const { Cell::new(None) };
    pub static ON_LOG: Cell<Option<fn()>> = const { Cell::new(None) };
}

struct Hooks;

#[global_allocator]
static HOOKS: Hooks = Hooks;

// SAFETY: every call goes to another allocator unchanged.
unsafe impl GlobalAlloc for Hooks {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ON_ALLOCATION.get().inspect(|hook| hook());
        // SAFETY: the caller's promises are passed on.
        unsafe { Counting.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's promises are passed on.
        unsafe { Counting.dealloc(pointer, layout) }
    }
}

impl log::Log for Hooks {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, _: &log::Record<'_>) {
        ON_LOG.get().inspect(|hook| hook());
    }

    fn flush(&self) {}
}

pub fn install_logger() {
    // Another test may have been first.
    _ = log::set_logger(&HOOKS);
    log::set_max_level(log::LevelFilter::Warn);
}
