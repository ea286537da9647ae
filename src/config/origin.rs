//! Where each setting came from, so that a fault found later can name the line or the variable.

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::error::Error;

/// A line of the file, a key's own variable, or a line and the variable that it names.
#[derive(Clone)]
pub(super) struct Place {
    pub(super) line: Option<usize>,
    pub(super) variable: Option<String>,
}

impl Place {
    pub(super) fn error(self, file: Option<&Path>, key: Option<String>, message: String) -> Error {
        Error::Config {
            file: self.line.and(file).map(Path::to_owned),
            line: self.line,
            key,
            variable: self.variable,
            message,
        }
    }
}

/// Empty for a config made in code.
#[derive(Clone, Default)]
pub(super) struct Origin {
    pub(super) file: Option<PathBuf>,
    /// The place of each key, spelt as in `http.port` and `limits[0].prefix`.
    pub(super) places: Arc<BTreeMap<String, Place>>,
}

impl Origin {
    /// Whether the file or a variable has this key or section.
    pub(super) fn states(&self, key: &str) -> bool {
        self.places.contains_key(key)
    }

    /// The variable that gave this key's value, or else the first that gave an item of it.
    pub(super) fn variable(&self, key: &str) -> Option<&str> {
        let items = self.places.range(format!("{key}[")..format!("{key}]"));
        let mut places = (self.places.get(key).into_iter()).chain(items.map(|(_, place)| place));
        places.find_map(|place| place.variable.as_deref())
    }

    /// Adds the place to a part's complaint about a key. A key that was left out gets the place of
    /// its section. Any other error passes unchanged.
    pub(super) fn locate(&self, error: Error) -> Error {
        let Error::InvalidOption { key, message } = error else {
            return error;
        };
        let mut enclosing = key.rmatch_indices(['.', '[']).map(|(at, _)| &key[..at]);
        let place = (self.places.get(&key)).or_else(|| enclosing.find_map(|k| self.places.get(k)));
        let Some(mut place) = place.cloned() else {
            return Error::InvalidOption { key, message };
        };
        place.variable = self.variable(&key).map(str::to_owned).or(place.variable);
        place.error(self.file.as_deref(), Some(key), message)
    }

    /// As [`locate`](Self::locate), but a key that the file leaves out is not blamed on it, since
    /// code may have set it after loading.
    pub(super) fn locate_if_stated(&self, error: Error) -> Error {
        match &error {
            Error::InvalidOption { key, .. } if self.states(key) => self.locate(error),
            _ => error,
        }
    }
}

/// The same settings are equal wherever they stand.
impl PartialEq for Origin {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl fmt::Debug for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("..")
    }
}
