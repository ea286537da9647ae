//! Help text and units. A macro with `description:` repeats them on every call.

use super::Recorder;
use crate::cells::{Index, Pinned};
use crate::key::{Each, Key, Unit};
use crate::sync::Busy;

/// What was last said of each name.
pub(super) type Descriptions = Index<Given>;

pub(super) struct Given {
    name: Box<str>,
    help: Box<str>,
    unit: Option<Unit>,
}

impl Recorder {
    /// Repeating what was last said of a name does not touch the registry, where a description
    /// outlasts its series.
    pub(super) fn describe(&self, name: &str, unit: Option<Unit>, help: &str) {
        // An allocator that describes from within this crate is heard the next time.
        let Some(_busy) = Busy::try_enter() else {
            return;
        };
        let hash = self.registry.directory().hash(0, &Each([name]));
        let same = |given: &Given| (given.unit, &*given.name, &*given.help) == (unit, name, help);
        if Pinned::with(|pinned| self.descriptions.find(pinned, hash, same).is_some()) {
            return;
        }
        let mut key = Key::new(self.path_of(name));
        key.description.help = (!help.is_empty()).then(|| help.into());
        key.description.unit = unit;
        // To the exporter a later description takes the unit away, and `Count` adds to no name.
        let has_unit = |given: &Given| *given.name == *name && given.unit.is_some();
        let had_unit =
            Pinned::with(|pinned| self.descriptions.find(pinned, hash, has_unit).is_some());
        if unit.is_none() && had_unit && self.registry.mimics() {
            key.description.unit = Some(Unit::Count);
        }
        // The one thing that `describe` refuses is a bad path, and this one is valid.
        _ = self.registry.describe(key);

        let (name, help) = (name.into(), help.into());
        let given = Given { name, help, unit };
        (self.descriptions).insert(hash, given, |new, old| new.name == old.name);
    }
}
