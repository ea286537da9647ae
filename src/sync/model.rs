//! Loom's primitives, and stand-ins for those that it lacks.

pub(crate) use loom::cell::UnsafeCell;
pub(crate) use loom::hint::spin_loop;
pub(crate) use loom::sync::atomic::{AtomicBool, AtomicPtr, AtomicU64, AtomicUsize, fence};
pub(crate) use loom::sync::{Arc, Mutex, MutexGuard, RwLock};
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
        static $name: crate::sync::PerExecution<$type> =
            crate::sync::PerExecution(std::marker::PhantomData);
    };
}
pub(crate) use per_process;

/// The one `T` of a model's execution. Unlike loom's own statics it outlasts the destructors of
/// thread-locals, as a real static does.
pub(crate) struct PerExecution<T>(pub std::marker::PhantomData<fn() -> T>);

std::thread_local!(static STATICS: std::cell::RefCell<Vec<&'static dyn std::any::Any>> = Default::default());

pub(crate) fn start_execution() {
    STATICS.take();
}

impl<T: Default + 'static> std::ops::Deref for PerExecution<T> {
    type Target = T;

    fn deref(&self) -> &T {
        STATICS.with_borrow_mut(|statics| {
            statics
                .iter()
                .find_map(|&any| any.downcast_ref())
                .unwrap_or_else(|| {
                    let new: &T = Box::leak(Box::default());
                    statics.push(new);
                    new
                })
        })
    }
}

/// Stands in for `once_cell::race::OnceBox`, and has its orderings.
pub(crate) struct OnceBox<T>(AtomicBool, std::sync::OnceLock<Box<T>>);

impl<T> Default for OnceBox<T> {
    fn default() -> Self {
        Self(AtomicBool::new(false), std::sync::OnceLock::new())
    }
}

impl<T> OnceBox<T> {
    pub(crate) fn get(&self) -> Option<&T> {
        self.0
            .load(super::Acquire)
            .then(|| &**self.1.get().unwrap())
    }

    pub(crate) fn get_or_init(&self, make: impl FnOnce() -> Box<T>) -> &T {
        self.get().unwrap_or_else(|| {
            let new = make();
            if !self.0.swap(true, super::AcqRel) {
                let _ = self.1.set(new);
            }
            self.1.get().unwrap()
        })
    }
}
