//! Maps of the tree, enabling one on a thread, and updates by path.
//!
//! An update by path tries three places in turn: its call site's memo of the last series, the
//! thread's own table, and the registry's tree.

mod current;
mod entries;
mod label;
mod macros;
mod map;
mod query;
mod scope;
mod site;
mod table;

pub use current::Enabled;
pub(crate) use current::{id as current_id, with_current};
pub use map::MetricsMap;
pub use scope::Scoped;

/// What the macros expand to. None of it is part of the API.
pub mod expansion {
    pub use super::label::{Label, ViaDisplay, ViaInteger, ViaStr};
    pub use super::macros::{Operation, by_path, by_values};
    pub use super::site::{Site, at_site, missed};
}
