//! One remembered value, read without touching its reference count.

use std::cell::Cell;
use std::ptr::{self, NonNull};

use crate::sync::Arc;

/// The tag of an empty memo. No caller may use it.
const EMPTY: u64 = u64::MAX;

/// A tagged `Arc<T>` for a thread-local. It has no destructor, which keeps the thread-local free of
/// a state check; whoever fills it must [`take`](Self::take) the value again, or it leaks.
pub(crate) struct Memo<T> {
    /// `EMPTY` exactly when `value` is null.
    tag: Cell<u64>,
    /// From `Arc::into_raw`.
    value: Cell<*const T>,
}

impl<T> Memo<T> {
    pub(crate) const fn new() -> Self {
        Self {
            tag: Cell::new(EMPTY),
            value: Cell::new(ptr::null()),
        }
    }

    /// The value, if it was stored under `tag`. It is valid until the next `put` or `take`.
    ///
    /// # Safety
    ///
    /// `tag` is not `u64::MAX`.
    #[inline(always)]
    pub(crate) unsafe fn peek(&self, tag: u64) -> Option<NonNull<T>> {
        // SAFETY: a tag other than `EMPTY` means that the memo holds a value.
        (self.tag.get() == tag)
            .then(|| unsafe { NonNull::new_unchecked(self.value.get().cast_mut()) })
    }

    /// Stores `value`, and returns what it replaces.
    pub(crate) fn put(&self, tag: u64, value: Arc<T>) -> Option<Arc<T>> {
        let old = self.take();
        self.value.set(Arc::into_raw(value));
        self.tag.set(tag);
        old.map(|(_, value)| value)
    }

    pub(crate) fn take(&self) -> Option<(u64, Arc<T>)> {
        let (tag, value) = (self.tag.replace(EMPTY), self.value.replace(ptr::null()));
        // SAFETY: the pointer came from `Arc::into_raw`, and the memo has just given it up.
        (!value.is_null()).then(|| (tag, unsafe { Arc::from_raw(value) }))
    }
}
