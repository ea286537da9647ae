//! The table, shared by all threads, that leads from the facade's keys to their series.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use super::holders::{self, Lender};
use crate::cells::{Hash, Index, Pinned};
use crate::key::{Name, Pairs};
use crate::metric::Target;
use crate::registry::Registry;

/// A key that gives a label twice has a value that its series lacks, so no cap on series bounds such
/// keys. Beyond this many, each call asks the registry.
const MAX_REPETITIVE: usize = 16_384;

#[derive(Default)]
pub(super) struct Keys {
    known: Index<Known>,
    /// How many of them give a label twice, roughly. `Relaxed`: a bare count.
    repetitive: AtomicUsize,
    _after_known: SweepOnDrop,
}

struct Known {
    /// Its labels are in the order given. Its two parts are shared as those of a series' name are, so
    /// a request that updates several metrics with one label set fetches the values once.
    name: Name,
    series: Lender,
}

#[derive(Default)]
struct SweepOnDrop;

impl Drop for SweepOnDrop {
    fn drop(&mut self) {
        holders::tidy();
    }
}

impl Keys {
    /// The series of a key, unless it is unknown or has been removed. Wait-free.
    #[inline(always)]
    pub(super) fn find<'a, 'l>(
        &'a self,
        pinned: &'a Pinned,
        hash: Hash,
        (name, labels): (&str, impl Pairs<'l>),
    ) -> Option<&'a Lender> {
        let known = self.known.find(
            pinned,
            hash,
            #[inline(always)]
            |known| (known.name.head).are_with(&known.name.values, name, labels.clone()),
        );
        Some(&known?.series).filter(|series| !series.is_closed())
    }

    /// Has a key lead to `target`, unless that would wait. Then a later update does it.
    pub(super) fn add<'l>(
        &self,
        registry: &Registry,
        hash: Hash,
        (name, labels): (&str, impl Pairs<'l>),
        target: Target,
    ) {
        if labels.clone().count() > target.labels().count() {
            let one_more = |count| (count < MAX_REPETITIVE).then_some(count + 1);
            if self
                .repetitive
                .fetch_update(Relaxed, Relaxed, one_more)
                .is_err()
            {
                return;
            }
        }
        if let Some(name) = Name::as_given(name, labels) {
            let name = registry.directory().try_share(&name);
            let series = Lender::new(target);
            (self.known).try_insert(hash, Known { name, series }, |new, old| {
                new.name == old.name
            });
        }
    }

    /// Lets go of the series that have been removed from `registry`.
    pub(super) fn sweep(registry: &Registry) {
        let keys = registry.extension::<Self>();
        keys.known.retain(|Known { name, series }| {
            let goes = series.is_closed();
            if goes && name.labels().count() > series.labels().count() {
                keys.repetitive.fetch_sub(1, Relaxed);
            }
            !goes
        });
        holders::tidy();
    }
}
