//! The primitives that threads share. With `--cfg oneup_loom` they become loom's, so that the
//! models check the code that ships.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::sync::{PoisonError, TryLockError};

use crate::process::NoFork;

pub(crate) use chain::Chain;
pub(crate) use primitives::*;
pub(crate) use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

pub(crate) mod barrier;
mod chain;
#[cfg_attr(not(oneup_loom), path = "real.rs")]
#[cfg_attr(oneup_loom, path = "model.rs")]
mod primitives;

crate::__per_thread! {
    static BUSY: Cell<bool> = Cell::new(false);
}

/// Marks this thread as being inside the library's own machinery until dropped.
///
/// Only a global allocator can call back into the library from there. An update that finds the
/// mark must neither lock nor allocate, or it would deadlock or recurse for ever.
pub(crate) struct Busy {
    before: bool,
    /// Every lock is held under the mark, and a forked child must find none held.
    _no_fork: NoFork,
}

impl Busy {
    pub(crate) fn enter() -> Self {
        Self::set(true)
    }

    /// Lifts the mark for a call into user code. No lock may be held.
    pub(crate) fn suspend() -> Self {
        Self::set(false)
    }

    fn set(mark: bool) -> Self {
        Self {
            before: BUSY.try_with(|busy| busy.replace(mark)).unwrap_or(false),
            _no_fork: NoFork::new(),
        }
    }

    /// Sets the mark, unless this is a call from within it.
    pub(crate) fn try_enter() -> Option<Self> {
        Some(Self::enter()).filter(|busy| !busy.before)
    }

    pub(crate) fn is_set() -> bool {
        BUSY.try_with(Cell::get).unwrap_or(false)
    }
}

/// In a forked child, starts the library's threads again. Slow paths and readers call it.
#[inline]
pub(crate) fn resume_after_fork() {
    crate::process::resume(|| !Busy::is_set());
}

impl Drop for Busy {
    fn drop(&mut self) {
        let _ = BUSY.try_with(|busy| busy.set(self.before));
    }
}

/// A mutex that marks its holder [`Busy`]. User code never runs under one, so it ignores poison.
#[derive(Default)]
pub(crate) struct Lock<T>(Mutex<T>);

impl<T> Lock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(Mutex::new(value))
    }

    pub(crate) fn lock(&self) -> Locked<'_, T> {
        let _busy = Busy::enter();
        let guard = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        Marked { guard, _busy }
    }

    /// `None` if another thread has the lock.
    #[inline]
    pub(crate) fn try_lock(&self) -> Option<Locked<'_, T>> {
        let _busy = Busy::enter();
        let guard = match self.0.try_lock() {
            Ok(guard) => guard,
            Err(TryLockError::Poisoned(poisoned)) => poisoned.into_inner(),
            Err(TryLockError::WouldBlock) => return None,
        };
        Some(Marked { guard, _busy })
    }
}

/// As a [`Lock`], but readers do not exclude each other.
pub(crate) struct ReadLock<T>(RwLock<T>);

impl<T> ReadLock<T> {
    pub(crate) fn new(value: T) -> Self {
        Self(RwLock::new(value))
    }

    pub(crate) fn read(&self) -> impl Deref<Target = T> {
        let _busy = Busy::enter();
        let guard = self.0.read().unwrap_or_else(PoisonError::into_inner);
        Marked { guard, _busy }
    }

    pub(crate) fn write(&self) -> impl DerefMut<Target = T> {
        let _busy = Busy::enter();
        let guard = self.0.write().unwrap_or_else(PoisonError::into_inner);
        Marked { guard, _busy }
    }
}

pub(crate) type Locked<'a, T> = Marked<MutexGuard<'a, T>>;

/// A lock's guard, with the mark. Nested guards must drop in reverse order, to restore the mark.
pub(crate) struct Marked<G> {
    guard: G,
    _busy: Busy,
}

impl<G: Deref> Deref for Marked<G> {
    type Target = G::Target;

    fn deref(&self) -> &G::Target {
        &self.guard
    }
}

impl<G: DerefMut> DerefMut for Marked<G> {
    fn deref_mut(&mut self) -> &mut G::Target {
        &mut self.guard
    }
}

/// Waits for something that another thread does within microseconds, unless it has lost its core.
/// Only readers and removers wait like this, never an update.
pub(crate) fn wait_until(mut done: impl FnMut() -> bool) {
    let backoff = crossbeam_utils::Backoff::new();
    while !done() {
        if cfg!(oneup_loom) {
            spin_loop();
        } else {
            backoff.snooze();
        }
    }
}

/// A number that this process has not used before, and never 0.
pub(crate) fn unique_id() -> u64 {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed) // Relaxed: only uniqueness matters
}
