//! Label names, made valid and kept apart.
//!
//! Names are handed out in layers: the reserved ones, the global labels, a template's, a custom
//! kind's `field`, and last a series' own. One that an earlier layer holds gains `exported_`,
//! as it would in Prometheus itself. Within a layer, those that print alike gain a hash.

use std::collections::{BTreeMap, BTreeSet};

use crate::export::words::{distinguish, make_valid, push_words};

/// Lists a series' empty labels, where leaving them out could make it equal another series.
pub(super) const EMPTY_LABELS: &str = "empty_labels";

/// The names that earlier layers hold.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Taken(Vec<String>);

impl Taken {
    pub(super) fn reserved() -> Self {
        Self(["le", "quantile", EMPTY_LABELS].map(String::from).into())
    }

    /// Assigns a layer's names, and holds them against later layers.
    pub(super) fn claim(&mut self, layer: &[&str]) -> Vec<String> {
        let names = self.assign(layer);
        self.0.extend_from_slice(&names);
        names
    }

    /// The exported name of each of the distinct names in `layer`, whatever their order.
    ///
    /// Of those that print alike, the one that is already spelt so keeps the name, or else the
    /// first in byte order. So a name that keeps its own in a set does so in every subset.
    pub(super) fn assign(&self, layer: &[&str]) -> Vec<String> {
        let mut names: Vec<String> = layer.iter().map(|raw| self.unused(raw)).collect();
        if layer.len() < 2 {
            return names;
        }
        let ranked: BTreeMap<_, _> = (0..layer.len())
            .map(|index| ((names[index] != layer[index], layer[index]), index))
            .collect();
        let mut given = BTreeSet::new();
        for index in ranked.into_values() {
            if given.contains(&names[index]) {
                names[index] =
                    distinguish(&names[index], layer[index], |name| given.contains(name));
            }
            given.insert(names[index].clone());
        }
        names
    }

    fn unused(&self, raw: &str) -> String {
        let mut name = plain_name(raw);
        while self.0.contains(&name) {
            name = format!("exported_{}", name.trim_start_matches('_'));
        }
        name
    }
}

/// What a label is called when nothing is in its way.
pub(super) fn plain_name(raw: &str) -> String {
    let mut name = String::with_capacity(raw.len());
    push_words(&mut name, raw);
    make_valid(&mut name);
    name
}
