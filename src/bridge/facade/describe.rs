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
    /// The registry's count of scrapes at the time.
    scrapes: u64,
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
        let (scrapes, named) = (self.registry.scrapes(), |given: &Given| {
            *given.name == *name
        });
        let earlier = Pinned::with(|pinned| {
            let given = self.descriptions.find(pinned, hash, named)?;
            let is_same = (given.unit, &*given.help) == (unit, help);
            Some((is_same, given.unit, given.scrapes))
        });
        let mut new_unit = unit;
        match earlier {
            Some((true, ..)) => return,
            // The exporter keeps a description once it has been read, and until then replaces it whole.
            Some((_, old_unit, then)) if self.registry.mimics() => match then == scrapes {
                true => new_unit = unit.or(old_unit.map(|_| Unit::Count)),
                false => return,
            },
            _ => {}
        }
        let mut key = Key::new(self.path_of(name));
        key.description.help = (!help.is_empty()).then(|| help.into());
        key.description.unit = new_unit;
        // The one thing that `describe` refuses is a bad path, and this one is valid.
        _ = self.registry.describe(key);

        let (name, help) = (name.into(), help.into());
        let given = Given {
            name,
            help,
            unit,
            scrapes,
        };
        (self.descriptions).insert(hash, given, |new, old| new.name == old.name);
    }
}
