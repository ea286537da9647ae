//! What a metric is called: its path and labels, and what it says about itself.

mod path;
mod unit;

use std::fmt::Display;

use crate::error::{Error, Quoted, Result};

pub use path::path_segment;
pub(crate) use path::*;
pub use unit::Unit;

const MAX_LABELS: usize = 32;
const MAX_LABEL_BYTES: usize = 1024;

/// Label names with their values, sorted by name.
pub(crate) type Labels = [(Box<str>, Box<str>)];

/// A path with labels, and optionally help text and a unit. It is checked when it is used.
///
/// The path and the labels identify a series; help and unit belong to the whole path.
///
/// ```
/// use oneup_metrics::{Key, Registry, Unit};
///
/// let key = Key::new("http.sent").label("method", "GET").help("Reply bodies").unit(Unit::Bytes);
/// Registry::new().counter(key)?.add(512);
/// # Ok::<(), oneup_metrics::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pub(crate) path: String,
    pub(crate) labels: Vec<(Box<str>, Box<str>)>,
    pub(crate) description: Description,
}

/// What a path says about itself.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Description {
    pub help: Option<Box<str>>,
    pub unit: Option<Unit>,
}

/// The checked identity of a series. Names sort by path, then by labels.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Name {
    pub path: Box<str>,
    pub labels: Box<Labels>,
}

impl Key {
    /// A key with no labels.
    pub fn new(path: impl Into<String>) -> Self {
        Self {
            path: path.into(),
            labels: Vec::new(),
            description: Description::default(),
        }
    }

    /// Adds a label, with its value as it prints. Order does not matter. A key has at most 32, under different names; a name
    /// is not empty, and a name or a value is any text of at most 1,024 bytes.
    #[must_use]
    pub fn label(mut self, name: impl Into<String>, value: impl Display) -> Self {
        let label = (name.into().into(), value.to_string().into());
        let at = self.labels.partition_point(|other| *other < label);
        self.labels.insert(at, label);
        self
    }

    /// Sets the help text of the path.
    #[must_use]
    pub fn help(mut self, text: impl Into<String>) -> Self {
        self.description.help = Some(text.into().into());
        self
    }

    /// Sets the unit of the path's values.
    #[must_use]
    pub fn unit(mut self, unit: Unit) -> Self {
        self.description.unit = Some(unit);
        self
    }

    pub(crate) fn check(self) -> Result<(Name, Description)> {
        validate_path(&self.path)?;
        if let Some(reason) = label_fault(&self.labels) {
            return Err(Error::InvalidLabel {
                path: self.path,
                reason,
            });
        }
        let name = Name {
            path: self.path.into(),
            labels: self.labels.into(),
        };
        Ok((name, self.description))
    }
}

/// The rule that sorted `labels` break, if any.
pub(crate) fn label_fault(labels: &Labels) -> Option<String> {
    if labels.len() > MAX_LABELS {
        return Some(format!(
            "there are {}, and at most {MAX_LABELS} are allowed",
            labels.len()
        ));
    }
    if let Some(pair) = labels.windows(2).find(|pair| pair[0].0 == pair[1].0) {
        return Some(format!("label {} is given twice", Quoted(&pair[0].0)));
    }
    labels.iter().find_map(|(name, value)| {
        if name.is_empty() {
            return Some("a label's name is empty".into());
        }
        (name.len().max(value.len()) > MAX_LABEL_BYTES)
            .then(|| format!("label {} is over {MAX_LABEL_BYTES} bytes", Quoted(name)))
    })
}

impl Description {
    /// This description, with whatever `newer` says in place of what it said.
    pub(crate) fn overlaid(&self, newer: &Self) -> Self {
        let help = newer.help.as_ref().or(self.help.as_ref()).cloned();
        Self {
            help,
            unit: newer.unit.or(self.unit),
        }
    }
}

impl From<&str> for Key {
    fn from(path: &str) -> Self {
        Self::new(path)
    }
}

impl From<String> for Key {
    fn from(path: String) -> Self {
        Self::new(path)
    }
}

/// A borrowed `Key`, `String` or `&str`, as iterating over a slice gives.
impl<T: Clone + Into<Key>> From<&T> for Key {
    fn from(key: &T) -> Self {
        key.clone().into()
    }
}
