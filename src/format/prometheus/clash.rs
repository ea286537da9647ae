//! Keeps apart the families, and the series of one family, that would print alike.
//!
//! A ruling depends only on which direct rivals exist: not on their order of creation, and not
//! on what was ruled for them.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::{BuildHasher, Hash, Hasher};
use std::num::NonZeroU64;

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashMapExt, HashSet};

use super::family::{Family, Naming};
use super::labels::plain_name;
use super::process;
use super::settings::Settings;
use super::syntax::Shape;
use crate::export::words::{distinguish, untagged};
use crate::key::Labels;
use crate::metric::SeriesRef;
use crate::registry::{Registry, View};

/// How a family departs from its [`Naming`].
#[derive(Debug, Default, PartialEq)]
pub(super) struct Ruling {
    /// Its name, if another family keeps the one that it wants.
    pub(super) name: Option<String>,
    /// Whether it is a counter whose name less `_total` belongs to another family in OpenMetrics.
    /// Giving up its type there lets its series keep their name.
    pub(super) untyped: bool,
    /// Whether its series differ in their label names.
    pub(super) mixed: bool,
    /// The labels that print like a label on another of its series, with their exported names.
    pub(super) labels: BTreeMap<String, String>,
}

pub(super) type Rulings = HashMap<Family, Ruling>;

/// A digest of one family with one set of label names: enough to see that nothing clashes.
#[derive(Clone, Copy)]
pub(super) struct Claim {
    pub(super) name: u64,
    owner: u64,
    stem: Option<NonZeroU64>,
    /// Where in its block a series of this sort is.
    pub(super) index: u32,
}

impl Claim {
    pub(super) fn new(
        hashing: &RandomState,
        family: &Family,
        labels: Labels<'_>,
        index: u32,
    ) -> Self {
        let mut owner = hashing.build_hasher();
        (&family.source, family.shape).hash(&mut owner);
        labels.for_each(|(name, _)| name.hash(&mut owner));
        Self {
            name: name_hash(hashing, &family.name),
            owner: owner.finish(),
            stem: family
                .stem()
                .and_then(|(stem, _)| name_hash(hashing, stem).try_into().ok()),
            index,
        }
    }

    /// The hashes of its name and of its stem.
    pub(super) fn names(&self) -> impl Iterator<Item = u64> {
        std::iter::once(self.name).chain(self.stem.map(NonZeroU64::get))
    }
}

/// Never zero.
pub(super) fn name_hash(hashing: &RandomState, name: &str) -> u64 {
    hashing.hash_one(name) | 1
}

/// The hashes of the names that need a closer look. Usually there are none.
pub(super) fn contested<'a>(
    hashing: &RandomState,
    settings: &Settings,
    claims: impl Iterator<Item = &'a Claim>,
) -> HashSet<u64> {
    let mut owners = HashMap::new();
    if settings.process_metrics {
        owners.extend(process::names().map(|name| (name_hash(hashing, name), 0)));
    }
    let (mut contested, mut stems) = (HashSet::default(), Vec::new());
    for claim in claims {
        if *owners.entry(claim.name).or_insert(claim.owner) != claim.owner {
            contested.insert(claim.name);
        }
        stems.extend(claim.stem.map(|stem| [stem.get(), claim.name]));
    }
    contested.extend(
        stems
            .into_iter()
            .filter(|[stem, _]| owners.contains_key(stem))
            .flatten(),
    );
    contested
}

/// Rules on the families of `suspects`, which holds a series for each claim on a contested name.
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
        schemas.insert(series.labels().map(|(name, _)| name).collect::<Vec<&str>>());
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
    let is_standard = |name: &str| settings.process_metrics && process::names().any(|n| n == name);
    for (&name, rivals) in &by_name {
        let (counters, others): (Vec<_>, Vec<_>) =
            rivals.iter().partition(|f| f.shape == Shape::Counter);
        let name_is_owned = !others.is_empty()
            || rivals[0].stem().is_some_and(|(stem, suffix)| {
                let owns = |owner: &&Family| match owner.shape {
                    Shape::Histogram | Shape::Summary => true,
                    Shape::Counter => suffix == "created",
                    Shape::Gauge | Shape::Fields => false,
                };
                by_name
                    .get(stem)
                    .is_some_and(|owners| owners.iter().any(owns))
                    || (suffix == "created" && is_standard(stem))
            });
        for class in [counters, others] {
            let keeper = settle(registry, class, is_standard(name), &mut rulings);
            if let Some(counter) = keeper.filter(|f| f.shape == Shape::Counter && name_is_owned) {
                rulings.entry(counter.clone()).or_default().untyped = true;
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
    // A template goes first, then a path that is spelt as the name is, then one without a tag.
    rivals.sort_by_cached_key(|&family| {
        let source = family.source.as_str();
        let spelt = family
            .name
            .ends_with(source.strip_suffix("_total").unwrap_or(source));
        let tagged = untagged(source) != source;
        (!source.contains('{'), !spelt, tagged, family)
    });
    let keeper = rivals.first().copied().filter(|_| !standard);
    let mut given = BTreeSet::new();
    for &family in &rivals[usize::from(keeper.is_some())..] {
        let described = format!("{} {}", family.shape.name(), family.source);
        let name = distinguish(&family.name, &described, |name| given.contains(name));
        registry.warn_once("prometheus name", &described, || {
            let rival = keeper.map_or("a standard process metric".to_owned(), |keeper| {
                format!("the {} {}", keeper.shape.name(), keeper.source)
            });
            let (wanted, suffix) = (&family.name, family.shape.suffix());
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
pub(super) fn log_labels(registry: &Registry, source: &str, raw: &[&str], exported: &[String]) {
    for (raw, name) in raw.iter().zip(exported) {
        if name != raw && *name != plain_name(raw) {
            registry.warn_once("prometheus label", &format!("{source} {raw}"), || {
                format!(
                    "the label {raw:?} of {source} is exported to Prometheus as {name}, since {} is taken",
                    plain_name(raw)
                )
            });
        }
    }
}
