//! A lock-free list that only grows.

use std::iter::{once, successors};
use std::marker::PhantomData;
use std::ptr;

use crate::sync::{AcqRel, Acquire, AtomicPtr, Relaxed};

/// Values stay where they are until the list drops.
pub(super) struct List<T> {
    head: AtomicPtr<Node<T>>,
    _owns: PhantomData<*mut T>,
}

/// As many links as fit in what would be a node's padding.
const LINKS: usize = if cfg!(oneup_loom) { 2 } else { 16 };

/// Aligned as `CachePadded` is, so that two threads' values never share a cache line.
#[repr(C, align(128))]
struct Node<T> {
    value: T,
    /// The next nodes in order, then nulls. With only one link a walk would wait for each cache miss
    /// in turn; this way they overlap.
    ahead: [*mut Node<T>; LINKS],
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
        let ahead = [ptr::null_mut(); LINKS];
        let node = Box::into_raw(Box::new(Node { value, ahead }));
        let link = |head: *mut Node<T>| {
            let mut ahead = [head; LINKS];
            // SAFETY: a published node is not written or freed while the list is borrowed.
            if let Some(head) = unsafe { head.as_ref() } {
                ahead[1..].copy_from_slice(&head.ahead[..LINKS - 1]);
            }
            // SAFETY: until the exchange succeeds, the new node is this thread's alone.
            unsafe { (*node).ahead = ahead };
            Some(node)
        };
        // Release publishes the node; Acquire makes the head that it links to readable.
        let _ = self.head.fetch_update(AcqRel, Acquire, link);
        // SAFETY: as for the head above.
        unsafe { &(*node).value }
    }

    #[inline]
    pub(super) fn iter(&self) -> impl Iterator<Item = &T> {
        // SAFETY: as in `push`. Acquiring the head makes every node from there on visible.
        let node = |link: *mut Node<T>| unsafe { link.as_ref() };
        let leaders = successors(node(self.head.load(Acquire)), move |leader| {
            node(leader.ahead[LINKS - 1])
        });
        leaders.flat_map(move |leader| {
            let followers = leader.ahead[..LINKS - 1]
                .iter()
                .map_while(move |&link| node(link));
            once(leader).chain(followers).map(|node| &node.value)
        })
    }
}

impl<T> Drop for List<T> {
    fn drop(&mut self) {
        let mut next = self.head.load(Relaxed); // `&mut self` is already after every push
        while !next.is_null() {
            // SAFETY: each node came from `Box::into_raw`, is the first link of only one other,
            // and is not borrowed.
            next = unsafe { Box::from_raw(next) }.ahead[0];
        }
    }
}

#[cfg(all(test, not(oneup_loom)))]
mod tests {
    use super::*;

    #[test]
    fn a_list_of_any_length_gives_each_value_once_newest_first() {
        let list = List::new();
        for length in 0..3 * LINKS + 2 {
            assert!(list.iter().copied().eq((0..length).rev()));
            assert_eq!(*list.push(length), length);
        }
    }
}
