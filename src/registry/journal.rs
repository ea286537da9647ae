//! The names of the last few series to come or go, so that a reader can catch up without a walk.

use std::sync::Arc;

use crate::key::Name;

/// The list starts afresh after this many changes, which bounds its memory and its drop's depth.
const CAPACITY: u64 = 256;

/// Cloning it is O(1).
#[derive(Clone, Default)]
pub(super) struct Journal {
    latest: Option<Arc<Entry>>,
    /// How many changes there have ever been.
    pub count: u64,
}

struct Entry {
    name: Name,
    earlier: Option<Arc<Entry>>,
}

impl Journal {
    pub(super) fn note(&mut self, name: &Name) {
        let earlier = self
            .latest
            .take()
            .filter(|_| !self.count.is_multiple_of(CAPACITY));
        self.latest = Some(Arc::new(Entry {
            name: name.clone(),
            earlier,
        }));
        self.count += 1;
    }

    /// The names since there had been `count` changes, if they are all still here.
    pub(super) fn since(&self, count: u64) -> Option<Vec<&Name>> {
        let wanted = usize::try_from(self.count.checked_sub(count)?).ok()?;
        let entries =
            std::iter::successors(self.latest.as_deref(), |entry| entry.earlier.as_deref());
        let names: Vec<_> = entries.take(wanted).map(|entry| &entry.name).collect();
        (names.len() == wanted).then_some(names)
    }
}
