//! Maps of the tree, enabling one on a thread, and updates by path.
//!
//! An update by path tries three places in turn: its call site's memo of the last series, the aliases
//! in the registry's directory, and the directory's list of names.

mod current;
mod declared;
mod label;
mod macros;
mod map;
mod query;
mod scope;
mod site;

pub use current::Enabled;
pub(crate) use current::{id as current_id, with_current};
pub(crate) use declared::Declaration;
pub use declared::{Declared, Family};
pub use map::MetricsMap;
pub use scope::Scoped;

/// What the macros expand to. None of it is part of the API.
pub mod expansion {
    pub use super::declared::expansion::*;
    pub use super::label::{Label, ViaDisplay, ViaInteger, ViaStr};
    pub use super::macros::{Operation, by_path, by_values};
    pub use super::query::Shape;
    pub use super::site::{Site, at_site, missed};
}
