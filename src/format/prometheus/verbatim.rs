//! Rules on verbatim families, which keep their names wherever a valid page allows it.
//!
//! Families of one name and type become one. Where types are in each other's way, they are given up.
//! Only a series that would be the very same as another is moved to another name.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;

use foldhash::HashMap;
use foldhash::quality::RandomState;

use super::clash::{Rulings, label_names};
use super::family::{Family, Naming};
use super::labels::{FIELD, telling};
use super::settings::Settings;
use super::shape::{Part, Shape, untyped};
use crate::export::words::distinguish;
use crate::metric::SeriesRef;
use crate::registry::{Registry, View};

/// What is known of a family from its suspects.
#[derive(Default)]
struct Party<'a> {
    paths: BTreeSet<&'a str>,
    schemas: BTreeSet<Vec<&'a str>>,
    /// Whether all its series have moved.
    is_gone: bool,
}

/// `suspects` holds a series for each claim on a contested name.
pub(super) fn rule(
    registry: &Registry,
    view: &View,
    settings: &Settings,
    suspects: &[SeriesRef],
) -> Rulings {
    let mut parties = BTreeMap::<Family, Party<'_>>::new();
    for series in suspects {
        let family = Naming::of(series, view, settings).family;
        let party = parties.entry(family).or_default();
        party.paths.insert(series.path());
        party.schemas.insert(label_names(series).collect());
    }
    let mut rulings = Rulings::default();
    move_twins(registry, view, settings, &mut parties, &mut rulings);

    let staying = parties.iter().filter(|(_, party)| !party.is_gone);
    let declared = staying.map(|(family, _)| family.declared(settings));
    let untyped = untyped(declared, settings.dialect);
    for family in parties.keys() {
        let ruling = rulings.entry(family.clone()).or_default();
        ruling.joined = true;
        ruling.untyped = untyped.contains(&family.declared(settings));
        if ruling.untyped {
            let described = family.described();
            registry.warn_once("prometheus type", &described, || {
                format!("the {described} is exported with no type: another metric has its name")
            });
        }
    }
    rulings
}

/// Finds the series that would print as another does, and gives them a name of their own.
fn move_twins(
    registry: &Registry,
    view: &View,
    settings: &Settings,
    parties: &mut BTreeMap<Family, Party<'_>>,
    rulings: &mut Rulings,
) {
    // For each name of a line: how many sorts of series write it, and the labels that they add.
    let mut lines = BTreeMap::<String, (usize, Vec<&str>)>::new();
    for (family, party) in &*parties {
        let declared = family.declared(settings);
        for line in BTreeSet::from_iter(declared.lines()) {
            lines.entry(line).or_default().0 += party.schemas.len();
        }
        let main = lines.entry(declared.line(Part::Main)).or_default();
        main.1.extend(family.shape.rank_label());
        main.1
            .extend((family.shape == Shape::Fields).then_some(FIELD));
    }
    let mut names = BTreeSet::from_iter(parties.keys().map(|family| family.name.clone()));
    let mut ranked = Vec::from_iter(parties);
    ranked.sort_by_cached_key(|(family, _)| (!family.shape.is_distribution(), family.rank()));

    // Who writes each line of the page, by its hash: a family's rank, and one set of its label names.
    let (mut owners, hashing, mut keys) = (HashMap::default(), RandomState::default(), Vec::new());
    for (rank, (family, party)) in ranked.into_iter().enumerate() {
        let own_lines = family.declared(settings).lines();
        let own_lines = own_lines.filter_map(|line| lines.get_key_value(&line));
        let shared = Vec::from_iter(own_lines.filter(|(_, (writers, _))| *writers > 1));
        if shared.is_empty() {
            continue;
        }
        let all = Vec::from_iter(party.paths.iter().flat_map(|path| view.at(path)));
        let mut by_schema = BTreeMap::<_, Vec<&[&SeriesRef]>>::new();
        for run in all.chunk_by(|a, b| a.name().head == b.name().head) {
            let schema = Vec::from_iter(label_names(run[0]));
            by_schema
                .entry((schema.len(), schema))
                .or_default()
                .push(run);
        }
        party.is_gone = true;
        for (order, ((_, schema), runs)) in by_schema.into_iter().enumerate() {
            let (owner, mut new_name) = ((rank, order), None);
            for run in runs {
                let layout = Naming::of(run[0], view, settings).layout(settings, &schema);
                for series in run {
                    let labels = layout.pairs(series.labels().map(|(_, value)| value));
                    keys.clear();
                    keys.extend(shared.iter().map(|(line, (_, added))| {
                        let each = telling(labels.clone(), added).map(|one| hashing.hash_one(one));
                        each.fold(hashing.hash_one(line), u64::wrapping_add)
                    }));
                    if (keys.iter()).all(|key| owners.get(key).is_none_or(|&other| other == owner))
                    {
                        owners.extend(keys.iter().map(|&key| (key, owner)));
                        party.is_gone = false;
                        continue;
                    }
                    let name = new_name
                        .get_or_insert_with(|| rename(registry, family, &schema, &mut names));
                    let ruling = rulings.entry(family.clone()).or_default();
                    ruling.moved.insert(series.id(), name.clone());
                }
            }
        }
    }
}

/// A name for those series of `family` with these label names that cannot keep theirs.
fn rename(
    registry: &Registry,
    family: &Family,
    schema: &[&str],
    names: &mut BTreeSet<String>,
) -> String {
    let described = format!("{}{{{}}}", family.described(), schema.join(","));
    let name = distinguish(&family.name, &described, |name| {
        let mut later = names.range(name.to_owned()..);
        later.next().is_some_and(|other| other.starts_with(name))
    });
    registry.warn_once("prometheus name", &described, || {
        format!(
            "a series of the {described} would be the same to Prometheus as another, so its family \
             is {name} in place of {}",
            family.name
        )
    });
    names.insert(name.clone());
    name
}
