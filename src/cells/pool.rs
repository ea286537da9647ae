//! Values that lie side by side, and are reused but never freed.

use crate::sync::Lock;

/// The values are made this many bytes at a time, which keeps them on few memory pages.
const CHUNK_BYTES: usize = if cfg!(oneup_loom) { 1 } else { 4096 };

pub(crate) struct Pool<T: 'static>(Lock<Vec<&'static T>>);

impl<T> Default for Pool<T> {
    fn default() -> Self {
        Self(Lock::default())
    }
}

impl<T: Default> Pool<T> {
    /// A new value, or one as it was given back.
    pub(crate) fn take(&self) -> &'static T {
        Self::take_from(&mut self.0.lock())
    }

    /// As [`take`](Self::take), unless that would wait.
    pub(crate) fn try_take(&self) -> Option<&'static T> {
        Some(Self::take_from(&mut *self.0.try_lock()?))
    }

    fn take_from(free: &mut Vec<&'static T>) -> &'static T {
        free.pop().unwrap_or_else(|| {
            let count = (CHUNK_BYTES / size_of::<T>()).max(1);
            let chunk: &[T] = Vec::from_iter((0..count).map(|_| T::default())).leak();
            free.extend(chunk[1..].iter().rev());
            &chunk[0]
        })
    }

    pub(crate) fn give_back(&self, value: &'static T) {
        self.0.lock().push(value);
    }
}
