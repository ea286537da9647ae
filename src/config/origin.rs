//! Where in its file each setting stands, so that a fault found later can name the line.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use crate::error::Error;

/// Empty for a config made in code.
#[derive(Clone, Default)]
pub(super) struct Origin {
    pub(super) file: Option<PathBuf>,
    /// The line of each key, spelt as in `http.port` and `limits[0].prefix`.
    pub(super) lines: Arc<HashMap<String, usize>>,
}

impl Origin {
    /// Whether the file has this key or section.
    pub(super) fn states(&self, key: &str) -> bool {
        self.lines.contains_key(key)
    }

    /// Adds the file and line to a part's complaint about a key. A key that the file leaves out gets
    /// the line of its section. Any other error passes unchanged.
    pub(super) fn locate(&self, error: Error) -> Error {
        let Error::InvalidOption { key, message } = error else {
            return error;
        };
        let mut enclosing = key.rmatch_indices(['.', '[']).map(|(at, _)| &key[..at]);
        let line = (self.lines.get(&key)).or_else(|| enclosing.find_map(|k| self.lines.get(k)));
        match line {
            Some(&line) => Error::Config {
                file: self.file.clone(),
                line: Some(line),
                key: Some(key),
                message,
            },
            None => Error::InvalidOption { key, message },
        }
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
