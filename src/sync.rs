//! The primitives that threads share. With `--cfg oneup_loom` they become loom's, so that the
//! models check the code that ships.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut};
use std::sync::PoisonError;

pub(crate) use primitives::*;
pub(crate) use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};

#[cfg(not(oneup_loom))]
mod primitives {
    pub(crate) use arc_swap::ArcSwap;
    pub(crate) use once_cell::race::OnceBox;
    pub(crate) use std::hint::spin_loop;
    pub(crate) use std::sync::atomic::{
        AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence,
    };
    pub(crate) use std::sync::{Arc, Mutex, MutexGuard};
    pub(crate) use std::thread::LocalKey;

    /// Declares a thread-local with a constant initial value.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __per_thread {
        ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
            ::std::thread_local!($(#[$doc])* static $name: $type = const { $value });
        };
    }

    /// Declares a process-wide value that starts as its `Default`.
    macro_rules! per_process {
        ($(#[$doc:meta])* static $name:ident: $type:ty;) => {
            $(#[$doc])*
            static $name: std::sync::LazyLock<$type> = std::sync::LazyLock::new(<$type>::default);
        };
    }
    pub(crate) use per_process;
}

#[cfg(oneup_loom)]
mod primitives {
    pub(crate) use loom::hint::spin_loop;
    pub(crate) use loom::sync::atomic::{
        AtomicBool, AtomicPtr, AtomicU32, AtomicU64, AtomicUsize, fence,
    };
    pub(crate) use loom::sync::{Arc, Mutex, MutexGuard};
    pub(crate) use loom::thread::LocalKey;

    /// Declares a thread-local of loom's threads.
    #[doc(hidden)]
    #[macro_export]
    macro_rules! __per_thread {
        ($(#[$doc:meta])* static $name:ident: $type:ty = $value:expr;) => {
            ::loom::thread_local!(static $name: $type = $value);
        };
    }

    macro_rules! per_process {
        ($(#[$doc:meta])* static $name:ident: $type:ty;) => {
            loom::lazy_static!(static ref $name: $type = <$type>::default(););
        };
    }
    pub(crate) use per_process;

    /// Stands in for `arc_swap::ArcSwap`: a load acquires what a swap released, and no more.
    pub(crate) struct ArcSwap<T> {
        current: AtomicUsize,
        versions: std::sync::Mutex<Vec<std::sync::Arc<T>>>,
    }

    impl<T> ArcSwap<T> {
        pub(crate) fn from_pointee(value: T) -> Self {
            let versions = std::sync::Mutex::new(vec![value.into()]);
            let current = AtomicUsize::new(0);
            Self { current, versions }
        }

        pub(crate) fn load_full(&self) -> std::sync::Arc<T> {
            let current = self.current.load(super::Acquire);
            self.versions.lock().unwrap()[current].clone()
        }

        pub(crate) fn swap(&self, value: std::sync::Arc<T>) -> std::sync::Arc<T> {
            let next = self.versions.lock().unwrap().len();
            self.versions.lock().unwrap().push(value);
            let previous = self.current.swap(next, super::AcqRel);
            self.versions.lock().unwrap()[previous].clone()
        }
    }

    /// Stands in for `once_cell::race::OnceBox` with one writer, and has its orderings.
    pub(crate) struct OnceBox<T>(AtomicBool, std::sync::OnceLock<Box<T>>);

    impl<T> OnceBox<T> {
        pub(crate) fn new() -> Self {
            Self(AtomicBool::new(false), std::sync::OnceLock::new())
        }

        pub(crate) fn get(&self) -> Option<&T> {
            self.0
                .load(super::Acquire)
                .then(|| &**self.1.get().unwrap())
        }

        pub(crate) fn get_or_init(&self, make: impl FnOnce() -> Box<T>) -> &T {
            let value = self.1.get_or_init(make);
            self.0.store(true, super::Release);
            value
        }
    }
}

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
