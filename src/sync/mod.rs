//! The primitives that threads share. With `--cfg oneup_loom` they become loom's, so that the
//! models check the code that ships.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;

pub(crate) use primitives::*;
pub(crate) use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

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
    _not_send: PhantomData<*const ()>,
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
            _not_send: PhantomData,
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
        Locked { guard, _busy }
    }
}

/// The guard of a [`Lock`]. Nested guards must drop in reverse order, to restore the mark.
pub(crate) struct Locked<'a, T> {
    guard: MutexGuard<'a, T>,
    _busy: Busy,
}

impl<T> Deref for Locked<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.guard
    }
}

impl<T> DerefMut for Locked<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        &mut self.guard
    }
}

/// A number that this process has not used before, and never 0.
pub(crate) fn unique_id() -> u64 {
    static NEXT: std::sync::atomic::AtomicU64 = std::sync::atomic::AtomicU64::new(1);
    NEXT.fetch_add(1, Relaxed) // Relaxed: only uniqueness matters
}
