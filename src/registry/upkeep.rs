//! The work that time brings: ticks, windows and expiry.
//!
//! One thread serves all registries on the real clock. It starts with the first that needs it.

use std::sync::OnceLock;
use std::thread::{self, Thread};
use std::time::Duration;

use super::expiry::Expiry;
use super::{Inner, Registry, WeakRegistry};
use crate::clock::ClockListener;
use crate::metric::{TICK, contain, slice_start};
use crate::sync::Busy;

#[derive(Default)]
pub(super) struct Upkeep {
    /// The ends of the tick and of the window's slice in which the series were last ticked.
    ticked: (Duration, Duration),
    pub expiry: Expiry,
}

static ENROLLED: std::sync::Mutex<Vec<WeakRegistry>> = std::sync::Mutex::new(Vec::new());
static THREAD: OnceLock<Thread> = OnceLock::new();

/// Has the thread look after `registry` from now on. The caller holds the writers' lock.
pub(super) fn enrol(registry: &Registry) {
    if registry.clock().is_manual() {
        return;
    }
    with_enrolled(|enrolled| {
        enrolled.push(registry.downgrade());
        // If there is no thread to be had, the next registry tries again, and until then each read
        // brings its own series up to date.
        if THREAD.get().is_none()
            && let Ok(started) = thread::Builder::new()
                .name("oneup-upkeep".into())
                .spawn(run)
        {
            let _ = THREAD.set(started.thread().clone());
        }
    });
    wake();
}

/// Has the thread work out afresh when it is next needed.
pub(super) fn wake() {
    if let Some(thread) = THREAD.get() {
        thread.unpark();
    }
}

fn with_enrolled<R>(work: impl FnOnce(&mut Vec<WeakRegistry>) -> R) -> R {
    let _busy = Busy::enter();
    work(
        &mut ENROLLED
            .lock()
            .unwrap_or_else(std::sync::PoisonError::into_inner),
    )
}

fn run() {
    loop {
        let enrolled = with_enrolled(|enrolled| {
            enrolled.retain(|registry| registry.0.strong_count() > 0);
            enrolled.clone()
        });
        // Dropping an expired series, or a registry, can run a user's destructor.
        let due = enrolled.into_iter().filter_map(|registry| {
            contain(|| Some(registry.upgrade()?.upkeep())).unwrap_or(Some(Duration::ZERO))
        });
        match due.min() {
            Some(due) => {
                thread::park_timeout(due.saturating_sub(crate::clock::Clock::real().now()))
            }
            None => thread::park(),
        }
    }
}

impl Registry {
    /// Does what is due, and returns when something next will be.
    fn upkeep(&self) -> Duration {
        let (state, now) = (self.state(), self.clock().now());
        let (slice, length) = slice_start(now, state.options.window);
        let tick_end = Duration::from_secs((now.as_secs() / TICK.as_secs() + 1) * TICK.as_secs());
        let ends = (tick_end, slice.saturating_add(length));
        if std::mem::replace(&mut self.0.upkeep.lock().ticked, ends) != ends && state.ticking > 0 {
            state.under("").for_each(|series| series.tick(now));
        }
        self.expire(&state, now).min(ends.0).min(ends.1)
    }
}

impl ClockListener for Inner {
    fn time_changed(&self) {
        if let Some(registry) = self.this.upgrade() {
            registry.upkeep();
        }
    }
}
