//! Per-thread storage, and the crate's `unsafe` code for it.
//!
//! Picture one table for the whole process. A series owns a *slot*, a thread owns a *slab*, and
//! where they cross is a *cell*. A slab is cut into *pages* of neighbouring slots, made on first
//! use. The pages of all slabs for the same slots form a *column*, which readers walk.
//!
//! The invariants:
//!
//! 1. Pages and columns are never freed, so a reference to a cell is always valid.
//! 2. A slab has one owner at a time, and changes hands through a lock. Only the owner writes its
//!    cells, so a load and a store make an exact increment.
//! 3. A cell is written only through a borrow of its [`slot::Slot`]. Dropping the slot therefore
//!    happens after every write; it zeroes the cells, and only then frees the number.
//! 4. A slot serves one [`Count`] or one [`PerThread`] for life, so its cells hold either numbers
//!    or addresses, never both.
//! 5. The inlined paths call nothing that could allocate, so nothing re-enters between a load and
//!    its store. The cold paths mark the thread [`Busy`](crate::sync::Busy) first.

#![allow(unsafe_code)]

mod count;
mod list;
mod memo;
mod per_thread;
mod slab;
mod slot;

pub(crate) use count::{Count, CountReader};
pub(crate) use memo::Memo;
pub(crate) use per_thread::PerThread;

use crate::sync::{AtomicU64, Relaxed};

/// Adds to a cell that only this thread writes.
#[inline(always)]
pub(crate) fn bump(cell: &AtomicU64, amount: u64) {
    // Relaxed: there is one writer, and a number publishes nothing else.
    cell.store(cell.load(Relaxed).wrapping_add(amount), Relaxed);
}

pub(crate) fn zeroed<const N: usize>() -> [AtomicU64; N] {
    std::array::from_fn(|_| AtomicU64::new(0))
}
