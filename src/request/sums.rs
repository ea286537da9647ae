//! One request's calls, summed by label and by prefix.

use std::time::Duration;

use super::names::{Names, Target, Upstream};
use super::table::EntryId;

/// Far more upstream operations than a request has by design; bounds its sums at a few KiB.
pub(super) const MAX_LABELS_PER_REQUEST: usize = 128;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Group {
    Prefix(u8),
    Label(EntryId),
}

#[derive(Clone, Copy)]
pub(super) struct Sum {
    group: Group,
    pub(super) time: Duration,
    pub(super) count: u64,
}

/// In the order of first use.
#[derive(Clone, Default)]
pub(super) struct Sums {
    all: Vec<Sum>,
    labels: usize,
}

impl Sums {
    /// Adds one call. Gives false if its label is one too many, and went to `other`.
    pub(super) fn add(&mut self, target: Target, time: Duration) -> bool {
        let mut prefixes = target.prefixes;
        while prefixes != 0 {
            self.add_to(Group::Prefix(prefixes.trailing_zeros() as u8), time);
            prefixes &= prefixes - 1;
        }
        let group = Group::Label(target.label);
        let fits = self.labels < MAX_LABELS_PER_REQUEST
            || target.label == EntryId::OVERFLOW
            || self.all.iter().any(|sum| sum.group == group);
        let label = if fits {
            target.label
        } else {
            EntryId::OVERFLOW
        };
        self.add_to(Group::Label(label), time);
        fits
    }

    fn add_to(&mut self, group: Group, time: Duration) {
        if let Some(sum) = self.all.iter_mut().find(|sum| sum.group == group) {
            sum.time = sum.time.saturating_add(time);
            sum.count += 1;
        } else {
            self.labels += usize::from(matches!(group, Group::Label(_)));
            let count = 1;
            self.all.push(Sum { group, time, count });
        }
    }

    /// Each prefix that has calls, as its index in [`Names::prefixes`].
    pub(super) fn by_prefix(&self) -> impl Iterator<Item = (usize, &Sum)> {
        self.all.iter().filter_map(|sum| match sum.group {
            Group::Prefix(index) => Some((usize::from(index), sum)),
            Group::Label(_) => None,
        })
    }

    pub(super) fn by_label<'a>(
        &'a self,
        names: &'a Names,
    ) -> impl Iterator<Item = (&'a Upstream, &'a Sum)> {
        self.all.iter().filter_map(|sum| match sum.group {
            Group::Label(id) => Some((names.labels.get(id), sum)),
            Group::Prefix(_) => None,
        })
    }

    /// The prefixes, then the labels, with no name twice: a label that is also a prefix is
    /// already in that prefix's sum.
    pub(super) fn by_both<'a>(
        &'a self,
        names: &'a Names,
    ) -> impl Iterator<Item = (&'a Upstream, &'a Sum)> {
        let prefixes = (self.by_prefix()).map(|(index, sum)| (&names.prefixes[index], sum));
        let labels = (self.by_label(names))
            .filter(|(label, _)| self.by_prefix().all(|(i, _)| label.same_as != Some(i)));
        prefixes.chain(labels)
    }
}
