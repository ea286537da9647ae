//! Keeps apart the families, and the series of one family, that would print alike.
//!
//! A ruling depends only on which direct rivals exist: not on their order of creation, and not
//! on what was ruled for them.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, Hash, Hasher};

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashMapExt, HashSet};

use super::family::{Family, Naming, root, split_reserved};
use super::labels::plain_name;
use super::process;
use super::settings::Settings;
use super::shape::Shape;
use crate::export::Names;
use crate::export::bounds::Bounds;
use crate::export::words::distinguish;
use crate::metric::{Series, SeriesRef};
use crate::registry::{Registry, View};

/// How a family departs from its [`Naming`].
#[derive(Debug, Default, PartialEq)]
pub(super) struct Ruling {
    /// Its name, if another family keeps the one that it wants.
    pub(super) name: Option<String>,
    /// Whether its type needs a name that belongs to another family. Giving up its type lets its
    /// series keep their names.
    pub(super) untyped: bool,
    /// Whether it has negative samples or bounds, for which OpenMetrics has no type.
    pub(super) signed: bool,
    /// Whether other paths may write to its family.
    pub(super) joined: bool,
    /// By id, the series that would be the same as another, each with the name that it gets instead.
    pub(super) moved: BTreeMap<u64, String>,
    /// Whether its series differ in their label names.
    pub(super) mixed: bool,
    /// The labels that print like a label on another of its series, with their exported names.
    pub(super) labels: BTreeMap<String, String>,
}

pub(super) type Rulings = HashMap<Family, Ruling>;

/// A digest of one family with one set of label names: enough to see that nothing clashes.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub(super) root: u64,
    owner: u64,
    /// Where in its block a series of this sort is.
    pub(super) index: u32,
}

impl Claim {
    pub(super) fn new(hashing: &RandomState, family: &Family, series: &Series, index: u32) -> Self {
        let mut owner = hashing.build_hasher();
        family.hash(&mut owner);
        label_names(series).for_each(|name| name.hash(&mut owner));
        Self {
            root: root_hash(hashing, &family.name),
            owner: owner.finish(),
            index,
        }
    }
}

pub(super) fn label_names(series: &Series) -> impl Iterator<Item = &str> {
    series.labels().map(|(name, _)| name)
}

pub(super) fn root_hash(hashing: &RandomState, name: &str) -> u64 {
    hashing.hash_one(root(name))
}

/// The hashes of the roots that need a closer look. Usually there are none.
pub(super) fn contested<'a>(
    hashing: &RandomState,
    settings: &Settings,
    claims: impl Iterator<Item = &'a Claim>,
) -> HashSet<u64> {
    let mut owners = HashMap::new();
    owners.extend(process::names(settings).map(|name| (root_hash(hashing, name), 0)));
    claims
        .filter(|claim| *owners.entry(claim.root).or_insert(claim.owner) != claim.owner)
        .map(|claim| claim.root)
        .collect()
}

/// Notes the families that have negative samples or bounds, and those that are joined with one.
pub(super) fn rule_on_signs(
    registry: &Registry,
    view: &View,
    settings: &Settings,
    rulings: &mut Rulings,
) {
    let has_negative = |bounds: &Bounds| bounds.values.first().is_some_and(|&first| first < 0.0);
    let mut bounds = (settings.scheme.rules.iter()).filter_map(|rule| rule.bounds.as_deref());
    let by_bounds = bounds.any(has_negative);
    if !by_bounds && registry.signed() == 0 {
        return;
    }
    let mut signed = HashSet::default();
    let histograms = Vec::from_iter(view.under("").filter(|one| one.samples().is_some()));
    for path in histograms.chunk_by(|a, b| a.path() == b.path()) {
        let by_samples = path.iter().any(|series| series.is_signed());
        if by_samples || by_bounds {
            let Naming { family, bounds, .. } = Naming::of(path[0], view, settings);
            if by_samples || bounds.is_some_and(|bounds| has_negative(&bounds)) {
                signed.insert((family.name.clone(), family.shape));
                rulings.entry(family).or_default().signed = true;
            }
        }
    }
    for (family, ruling) in rulings.iter_mut().filter(|(_, ruling)| ruling.joined) {
        ruling.signed |= signed.contains(&(family.name.clone(), family.shape));
    }
}

/// Rules on the conventional families of `suspects`, which holds a series for each claim on a
/// contested root.
pub(super) fn rule<'a>(
    registry: &Registry,
    view: &View,
    settings: &Settings,
    suspects: impl Iterator<Item = &'a SeriesRef>,
) -> Rulings {
    let mut families = BTreeMap::new();
    for series in suspects {
        let naming = Naming::of(series, view, settings);
        let (_, schemas) = families
            .entry(naming.family.clone())
            .or_insert((naming, BTreeSet::new()));
        schemas.insert(label_names(series).collect::<Vec<&str>>());
    }

    let mut rulings = Rulings::default();
    let mut by_name: BTreeMap<&str, Vec<&Family>> = BTreeMap::new();
    for (family, (naming, schemas)) in &families {
        by_name.entry(&family.name).or_default().push(family);
        if schemas.len() > 1 {
            let labels = renamed_labels(naming, schemas, settings);
            rulings.insert(
                family.clone(),
                Ruling {
                    mixed: true,
                    labels,
                    ..Ruling::default()
                },
            );
        }
    }
    let is_standard = |name: &str| process::names(settings).any(|n| n == name);
    for (&name, rivals) in &by_name {
        let (counters, others): (Vec<_>, Vec<_>) =
            rivals.iter().partition(|f| f.shape == Shape::Counter);
        let name_is_owned = !others.is_empty()
            || split_reserved(name).is_some_and(|(stem, suffix)| {
                let owns = |owner: &&Family| {
                    owner.shape.is_distribution()
                        || (owner.shape == Shape::Counter && suffix == "created")
                };
                by_name
                    .get(stem)
                    .is_some_and(|owners| owners.iter().any(owns))
                    || (suffix == "created" && is_standard(stem))
            });
        for class in [counters, others] {
            let keeper = settle(registry, class, is_standard(name), &mut rulings);
            if let Some(counter) = keeper.filter(|f| f.shape == Shape::Counter && name_is_owned) {
                rulings.entry(counter.clone()).or_default().untyped = settings.is_open();
                registry.warn_once("openmetrics type", &counter.source, || {
                    format!(
                        "in OpenMetrics the name {name} belongs to another metric, so the counter \
                         {} is exported there as {name}_total with the type unknown",
                        counter.source
                    )
                });
            }
        }
    }
    rulings
}

/// Renames all but one of the families that want one name, and gives back that one. If the name
/// is a `standard` process metric's, none keeps it.
fn settle<'a>(
    registry: &Registry,
    mut rivals: Vec<&'a Family>,
    standard: bool,
    rulings: &mut Rulings,
) -> Option<&'a Family> {
    rivals.sort_by_cached_key(|&family| (family.rank(), family));
    let keeper = rivals.first().copied().filter(|_| !standard);
    let mut given = BTreeSet::new();
    for &family in &rivals[usize::from(keeper.is_some())..] {
        let described = family.described();
        let name = distinguish(&family.name, &described, |name| given.contains(name));
        registry.warn_once("prometheus name", &described, || {
            let rival = keeper.map_or("a standard process metric".to_owned(), |keeper| {
                format!("the {}", keeper.described())
            });
            let wanted = &family.name;
            let suffix = if family.shape == Shape::Counter {
                "_total"
            } else {
                ""
            };
            format!(
                "the {described} would share the Prometheus name {wanted}{suffix} with {rival}, \
                 so it is exported as {name}{suffix}"
            )
        });
        given.insert(name.clone());
        rulings.entry(family.clone()).or_default().name = Some(name);
    }
    keeper
}

/// The label names of a family that must give way to another of its label names.
fn renamed_labels(
    naming: &Naming<'_>,
    schemas: &BTreeSet<Vec<&str>>,
    settings: &Settings,
) -> BTreeMap<String, String> {
    let all: BTreeSet<&str> = schemas.iter().flatten().copied().collect();
    let all = Vec::from_iter(all);
    let names = naming.taken(settings).0.assign(&all);
    all.into_iter()
        .zip(names)
        .filter(|(_, name)| name.contains("__"))
        .map(|(raw, name)| (raw.to_owned(), name))
        .collect()
}

/// Logs each of the labels `raw` of `source` that had to give way to another.
pub(super) fn log_labels(
    registry: &Registry,
    names: Names,
    source: &str,
    raw: &[&str],
    exported: &[String],
) {
    for (raw, name) in raw.iter().zip(exported) {
        if name != raw && *name != plain_name(raw, names) {
            registry.warn_once("prometheus label", &format!("{source} {raw}"), || {
                format!(
                    "the label {raw:?} of {source} is exported to Prometheus as {name}, since {} is taken",
                    plain_name(raw, names)
                )
            });
        }
    }
}
