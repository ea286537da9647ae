//! Help text and units. A macro with `description:` repeats them on every call.

use std::cell::RefCell;
use std::hash::BuildHasher;

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use super::Recorder;
use crate::key::{Key, Unit};
use crate::sync::Busy;

/// The most descriptions that a thread remembers having given.
const CAPACITY: usize = 896;

struct Given {
    name: Box<str>,
    help: Box<str>,
    unit: Option<Unit>,
    registry: u64,
}

thread_local! {
    static GIVEN: RefCell<HashTable<Given>> = const { RefCell::new(HashTable::new()) };
}

fn hash(name: &str) -> u64 {
    FixedState::default().hash_one(name)
}

impl Recorder {
    /// A thread that repeats what it last said of a name does not touch the registry, where a
    /// description outlasts its series.
    pub(super) fn describe(&self, name: &str, unit: Option<Unit>, help: &str) {
        let same = |given: &Given| {
            (given.registry, given.unit, &*given.name, &*given.help) == (self.id, unit, name, help)
        };
        let known = GIVEN.try_with(|given| {
            given
                .try_borrow()
                .is_ok_and(|given| given.find(hash(name), same).is_some())
        });
        // An allocator that describes from within this crate is heard the next time.
        if known != Ok(true)
            && let Some(_busy) = Busy::try_enter()
        {
            self.describe_anew(Given {
                name: name.into(),
                help: help.into(),
                unit,
                registry: self.id,
            });
        }
    }

    #[cold]
    fn describe_anew(&self, new: Given) {
        let mut key = Key::new(self.path_of(&new.name));
        key.description.help = Some(new.help.clone()).filter(|help| !help.is_empty());
        key.description.unit = new.unit;
        // The one thing that `describe` refuses is a bad path, and this one is valid.
        _ = self.registry.describe(key);

        _ = GIVEN.try_with(|given| {
            let Ok(mut given) = given.try_borrow_mut() else {
                return;
            };
            if given.len() >= CAPACITY {
                given.clear();
            }
            let same = |old: &Given| old.name == new.name;
            let place = given.entry(hash(&new.name), same, |old| hash(&old.name));
            place.insert(new);
        });
    }
}
