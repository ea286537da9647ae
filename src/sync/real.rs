//! The primitives that ship.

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
