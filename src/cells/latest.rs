//! A shared value that is replaced whole.

use std::marker::PhantomData;
use std::ptr;
use std::sync::Arc;

use super::grace::{self, Pinned};
use crate::sync::{AcqRel, Acquire, AtomicPtr, Relaxed};

/// Unlike an `ArcSwap`, whose every write visits each thread that has ever read one, it costs the
/// same however many threads there have been. An old value drops later, on any thread.
pub(crate) struct Latest<T>(AtomicPtr<T>, PhantomData<Arc<T>>);

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self(AtomicPtr::new(ptr::null_mut()), PhantomData)
    }
}

impl<T: Send + Sync + 'static> Latest<T> {
    /// The value, with no write to its count.
    #[inline]
    pub(crate) fn peek<'a>(&'a self, _pinned: &'a Pinned) -> Option<&'a T> {
        // SAFETY: it is null or owns a count, which is retired only after it has been replaced.
        unsafe { self.0.load(Acquire).as_ref() }
    }

    #[inline]
    pub(crate) fn is_set(&self) -> bool {
        !self.0.load(Relaxed).is_null() // nothing is read through it
    }

    pub(crate) fn get(&self) -> Option<Arc<T>> {
        Pinned::with(|_| {
            let value = self.0.load(Acquire);
            // SAFETY: the pointer came from `Arc::into_raw`, and its count outlasts the pin.
            (!value.is_null()).then(|| unsafe {
                Arc::increment_strong_count(value);
                Arc::from_raw(value)
            })
        })
    }

    /// Never waits.
    pub(crate) fn set(&self, value: Arc<T>) {
        let old = self.0.swap(Arc::into_raw(value).cast_mut(), AcqRel);
        if !old.is_null() {
            // SAFETY: the swap gave this thread the count that the pointer owned.
            grace::retire(Box::new(unsafe { Arc::from_raw(old) }), grace::SERIES_BYTES);
        }
    }
}

impl<T> Drop for Latest<T> {
    fn drop(&mut self) {
        let value = self.0.load(Relaxed);
        // SAFETY: the pointer owns a count, and a reader would borrow `self`.
        drop((!value.is_null()).then(|| unsafe { Arc::from_raw(value) }));
    }
}
