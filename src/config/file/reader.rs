//! What reads a key, and the readers of lists and tables that are made from others.

use std::collections::BTreeMap;

use super::node::Node;
use crate::error::Result;

pub(super) trait Reader<T> {
    fn read(&self, node: &Node<'_>) -> Result<T>;

    /// What variables can set, as endings for this reader's key: `""` for itself, or `".port"`.
    fn settable(&self) -> Vec<String>;
}

/// A function reads a plain value, for which a variable may stand.
impl<T, F: Fn(&Node<'_>) -> Result<T>> Reader<T> for F {
    fn read(&self, node: &Node<'_>) -> Result<T> {
        node.resolve(self)
    }

    fn settable(&self) -> Vec<String> {
        vec![String::new()]
    }
}

/// A reader that is given the node as the file has it, so that `env` is a key like any other.
pub(super) fn table<T>(
    settable: Vec<String>,
    read: impl Fn(&Node<'_>) -> Result<T>,
) -> impl Reader<T> {
    struct Table<F>(Vec<String>, F);
    impl<T, F: Fn(&Node<'_>) -> Result<T>> Reader<T> for Table<F> {
        fn read(&self, node: &Node<'_>) -> Result<T> {
            self.1(node)
        }

        fn settable(&self) -> Vec<String> {
            self.0.clone()
        }
    }
    Table(settable, read)
}

pub(super) fn some<T>(reader: impl Reader<T>) -> impl Reader<Option<T>> {
    table(reader.settable(), move |node| reader.read(node).map(Some))
}

pub(super) fn list<T>(item: impl Reader<T>) -> impl Reader<Vec<T>> {
    move |node: &Node<'_>| node.items("a list in square brackets", &item)
}

/// The entries of a section that may be repeated, such as `[[limits]]`.
pub(super) fn repeated<T>(entry: impl Reader<T>) -> impl Reader<Vec<T>> {
    let what = "a list of sections, each with its name in [[double brackets]]";
    table(Vec::new(), move |node| node.items(what, &entry))
}

/// A table whose keys are the user's own. Its variable's pairs are merged over the file's.
pub(super) fn pairs(value: impl Reader<String>) -> impl Reader<BTreeMap<String, String>> {
    table(vec![String::new()], move |node| {
        let mut pairs = BTreeMap::new();
        for (key, node) in node.entries(str::to_owned)? {
            pairs.insert(key, value.read(&node)?);
        }
        let set = node.overridden(|node| node.pairs(&value))?;
        pairs.extend(set.into_iter().flatten());
        Ok(pairs)
    })
}
