//! A run of neighbouring series, prepared for export. Plans share the blocks that are unchanged.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};

use foldhash::fast::RandomState;

use super::clash::{Claim, Ruling, Rulings, log_labels};
use super::family::{Family, Naming};
use super::labels::EMPTY_LABELS;
use super::section::{Export, Section};
use super::settings::Settings;
use super::syntax::{Dialect, Header, Shape, push_label};
use crate::export::bounds::Bounds;
use crate::export::units::Scale;
use crate::key::Labels;
use crate::metric::{Series, SeriesRef};
use crate::registry::{Registry, View};

#[derive(Default)]
pub(super) struct Block {
    /// The series that it was made from. No other can have their addresses while these are held,
    /// so the block can be checked against a view without a cache miss for each series.
    pub(super) series: Vec<Weak<Series>>,
    /// Whether its first path began in the block before, which then holds the header.
    pub(super) continues: bool,
    pub(super) claims: Vec<Claim>,
    /// The paths that no template matches, each a family of its own.
    pub(super) plain: Section,
    /// Its share of each family that a template gathers from across the tree.
    pub(super) shares: BTreeMap<Family, Share>,
}

#[derive(Default)]
pub(super) struct Share {
    pub(super) header: Vec<u8>,
    /// Whether the header has a path's own help.
    pub(super) described: bool,
    pub(super) section: Section,
}

/// What it takes to prepare a block.
#[derive(Clone, Copy)]
pub(super) struct Workshop<'a> {
    pub(super) registry: &'a Registry,
    pub(super) view: &'a View,
    pub(super) settings: &'a Settings,
    pub(super) rulings: &'a Rulings,
    pub(super) hashing: &'a RandomState,
    pub(super) dialect: Dialect,
}

impl Workshop<'_> {
    pub(super) fn block(&self, series: &[&SeriesRef], continues: bool) -> Block {
        let mut block = Block {
            series: series.iter().copied().map(Arc::downgrade).collect(),
            continues,
            ..Block::default()
        };
        let (mut index, mut labels) = (0, Vec::new());
        for path in series.chunk_by(|a, b| a.path() == b.path()) {
            self.add_path(&mut block, path, index, &mut labels);
            index += path.len() as u32;
        }
        block.claims.shrink_to_fit();
        block.plain.shrink();
        block
            .shares
            .values_mut()
            .for_each(|share| share.section.shrink());
        block
    }

    /// Adds the series of one path, the first of which is at `index` in the block.
    fn add_path(
        &self,
        block: &mut Block,
        series: &[&SeriesRef],
        mut index: u32,
        labels: &mut Vec<u8>,
    ) {
        let path = series[0].path();
        let naming = Naming::of(series[0], self.view, self.settings);
        let family = &naming.family;
        let no_ruling = Ruling::default();
        let ruling = self.rulings.get(family).unwrap_or(&no_ruling);
        let unit = naming.conversion.map(|conversion| conversion.unit);
        let header = Header {
            name: ruling.name.as_ref().unwrap_or(&family.name),
            shape: family.shape,
            help: naming.help.unwrap_or(&family.source),
            unit: unit.filter(|_| ruling.name.is_none()),
            untyped: ruling.untyped,
        };

        labels.clone_from(&self.settings.global_labels);
        let section = if let Some(template) = naming.template {
            let values = template
                .pattern
                .bind(path)
                .filter(|(_, label)| label.is_some());
            for (name, (value, _)) in template.labels.iter().zip(values) {
                push_label(labels, name, value);
            }
            let share = block.shares.entry(family.clone()).or_default();
            if share.header.is_empty() || (naming.help.is_some() && !share.described) {
                share.header.clear();
                header.write(&mut share.header, self.dialect);
                share.described = naming.help.is_some();
            }
            &mut share.section
        } else {
            if index > 0 || !block.continues {
                header.write(&mut block.plain.text, self.dialect);
            }
            &mut block.plain
        };
        let shared = labels.len();

        let (taken, field) = naming.taken(self.settings);
        let scale = (naming.conversion).map_or(Scale::ONE, |conversion| conversion.scale);
        let export = Export {
            shape: family.shape,
            scale,
            bounds: (family.shape == Shape::Histogram).then(|| {
                let bounds = Bounds::chosen(self.settings.histogram_rule(path), unit);
                (bounds.cuts(series[0].kind(), scale), bounds)
            }),
            quantiles: (family.shape == Shape::Summary).then(|| self.settings.quantiles.clone()),
            field,
        };
        for alike in series.chunk_by(|a, b| label_names(a.labels()).eq(label_names(b.labels()))) {
            block
                .claims
                .push(Claim::new(self.hashing, family, alike[0].labels(), index));

            let raw: Vec<&str> = label_names(alike[0].labels()).collect();
            let mut names = taken.assign(&raw);
            for (raw, name) in raw.iter().zip(&mut names) {
                if let Some(ruled) = ruling.labels.get(*raw) {
                    name.clone_from(ruled);
                }
            }
            log_labels(self.registry, &family.source, &raw, &names);
            for series in alike {
                labels.truncate(shared);
                for (name, (_, value)) in names.iter().zip(series.labels()) {
                    push_label(labels, name, value);
                }
                if ruling.mixed {
                    self.mark_empty_labels(labels, &names, series);
                }
                section.push(series, index as u16, header.name, labels, &export);
                index += 1;
            }
        }
    }

    /// To Prometheus an empty label is no label, so among series with other label names one
    /// with an empty label could be taken for another. A label that lists them keeps it apart.
    fn mark_empty_labels(&self, labels: &mut Vec<u8>, names: &[String], series: &SeriesRef) {
        let empty = names
            .iter()
            .zip(series.labels())
            .filter(|(_, (_, value))| value.is_empty());
        let empty: Vec<&str> = empty.map(|(name, _)| name.as_str()).collect();
        if !empty.is_empty() {
            push_label(labels, EMPTY_LABELS, &empty.join(","));
            self.registry.warn_once("prometheus empty label", series.path(), || {
                format!(
                    "Prometheus cannot tell an empty label from a missing one, so the series of \
                     {} that have one gain the label {EMPTY_LABELS}",
                    series.path()
                )
            });
        }
    }
}

fn label_names(labels: Labels<'_>) -> impl Iterator<Item = &str> {
    labels.map(|(name, _)| name)
}
