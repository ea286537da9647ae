//! A lock-free list that only grows.

use std::marker::PhantomData;
use std::ptr;

use crate::sync::{Acquire, AtomicPtr, Relaxed, Release};

/// Values stay where they are until the list drops.
pub(super) struct List<T> {
    head: AtomicPtr<Node<T>>,
    _owns: PhantomData<*mut T>,
}

/// Aligned as `CachePadded` is, so that two threads' values never share a cache line. The link
/// lives in what would be padding.
#[repr(C, align(128))]
struct Node<T> {
    value: T,
    next: *mut Node<T>,
}

// SAFETY: the list owns its values, so moving it moves them.
unsafe impl<T: Send> Send for List<T> {}
// SAFETY: a shared list hands out `&T`, and takes values that another thread will drop.
unsafe impl<T: Send + Sync> Sync for List<T> {}

impl<T> List<T> {
    pub(super) fn new() -> Self {
        Self {
            head: AtomicPtr::new(ptr::null_mut()),
            _owns: PhantomData,
        }
    }

    pub(super) fn push(&self, value: T) -> &T {
        let mut next = self.head.load(Relaxed);
        let node = Box::into_raw(Box::new(Node { value, next }));
        // Release: publishes the node, and carries on the release sequence of the older ones.
        while let Err(newer) = self.head.compare_exchange(next, node, Release, Relaxed) {
            next = newer;
            // SAFETY: the exchange failed, so the node is still this thread's alone.
            unsafe { (*node).next = next };
        }
        // SAFETY: a published node is not written or freed while the list is borrowed.
        unsafe { &(*node).value }
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        let mut next = self.head.load(Acquire); // pairs with `push`
        std::iter::from_fn(move || {
            // SAFETY: as in `push`; the load above made every node from the head on visible.
            let node = unsafe { next.as_ref() }?;
            next = node.next;
            Some(&node.value)
        })
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        let mut next = self.head.load(Relaxed); // `&mut self` is already after every push
        while !next.is_null() {
            // SAFETY: each node came from `Box::into_raw`, is linked once, and is not borrowed.
            next = unsafe { Box::from_raw(next) }.next;
        }
    }
}
