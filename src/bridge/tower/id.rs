//! Ids for requests that bring none.

use std::cell::Cell;
use std::hash::{BuildHasher, RandomState};

thread_local! {
    /// Random for each thread, then a count, so that threads share nothing.
    static NEXT: Cell<u64> = Cell::new(RandomState::new().hash_one(0u8));
}

/// Sixteen hexadecimal digits. Unique in practice, but not secret.
pub(super) fn generate(buffer: &mut [u8; 16]) -> &str {
    let number = NEXT.replace(NEXT.get().wrapping_add(1));
    for (index, digit) in buffer.iter_mut().enumerate() {
        *digit = b"0123456789abcdef"[(number >> (60 - 4 * index)) as usize & 15];
    }
    str::from_utf8(buffer).unwrap_or_default()
}
