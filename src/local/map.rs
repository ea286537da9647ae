//! A part of a registry's tree, and paths relative to it.

use std::fmt;
use std::sync::{Arc, Weak};

use foldhash::HashMap;

use super::query::{SHAPE_BITS, by_path};
use crate::error::Result;
use crate::key::{Key, join, validate_path};
use crate::metric::{
    Counter, Custom, Gauge, Histogram, Integer, Meter, Number, Raw, Sample, Timer, Update,
};
use crate::registry::Registry;
use crate::sync::{Lock, unique_id};

/// Fewer prefixes than this are not searched for those that are of no more use.
const FIRST_SWEEP: usize = 256;

/// The scope of the maps that come after all the numbers are used. It has no aliases.
const NO_SCOPE: u64 = (1 << 63) - (1 << SHAPE_BITS);

/// A registry's whole tree, or the part under a prefix. Cheap to clone and to send.
///
/// A thread that [enables](Self::enable) a map has the macros resolve paths relative to it.
///
/// ```
/// use oneup_metrics::{Registry, increment};
///
/// let registry = Registry::new();
/// let tcp = registry.subset("local.tcp")?;
/// tcp.increment("accepted", 1);
/// std::thread::spawn(move || {
///     let _enabled = tcp.enable();
///     increment!("requests");
/// })
/// .join()
/// .unwrap();
/// assert_eq!(registry.value("local.tcp.requests").unwrap(), 1);
/// # Ok::<(), oneup_metrics::Error>(())
/// ```
#[derive(Clone)]
pub struct MetricsMap(Arc<Inner>);

/// Aligned so that the id, which updates read, is not on the line of the reference count.
#[repr(align(64))]
pub(super) struct Inner {
    /// Stands for the registry and the prefix in call sites' memos. Never used for another pair.
    id: u64,
    /// Stands for the prefix in the registry's aliases. 0 for the whole tree.
    pub scope: u64,
    pub registry: Registry,
    pub prefix: Box<str>,
}

/// Gives a prefix that is asked for again the same id and scope, so that it finds its aliases.
#[derive(Default)]
struct Prefixes {
    known: HashMap<Box<str>, Known>,
    last_scope: u64,
    /// The number of prefixes at which they are next swept.
    sweep_at: usize,
}

struct Known {
    id: u64,
    scope: u64,
    /// The map that has them, while anyone holds that.
    map: Weak<Inner>,
}

impl Inner {
    /// The scope under which the directory keeps what has this `shape`, unless either has no number.
    pub(super) fn scope_of(&self, shape: Option<u32>) -> Option<u64> {
        (self.scope != NO_SCOPE).then_some(self.scope | u64::from(shape?))
    }
}

impl Prefixes {
    fn add(&mut self, registry: &Registry, prefix: &str) -> &mut Known {
        if self.known.len() >= self.sweep_at.max(FIRST_SWEEP) {
            // A prefix with no map and no series has nothing to find again.
            let is_used = registry.has_series();
            (self.known).retain(|prefix, known| known.map.strong_count() > 0 || is_used(prefix));
            self.sweep_at = 2 * self.known.len();
            self.known.shrink_to(self.sweep_at.max(FIRST_SWEEP));
        }
        self.last_scope = NO_SCOPE.min(self.last_scope + (1 << SHAPE_BITS));
        self.known.entry(prefix.into()).or_insert(Known {
            id: unique_id(),
            scope: if prefix.is_empty() {
                0
            } else {
                self.last_scope
            },
            map: Weak::new(),
        })
    }
}

impl Registry {
    /// The map of the whole tree. Blocks briefly.
    pub fn map(&self) -> MetricsMap {
        MetricsMap::new(self, "")
    }

    /// The map of the tree under `prefix`, which need not exist yet. It fails if the prefix is
    /// neither empty nor a valid path. Blocks briefly.
    pub fn subset(&self, prefix: &str) -> Result<MetricsMap> {
        let prefix = self.expand(prefix);
        if !prefix.is_empty() {
            validate_path(&prefix)?;
        }
        Ok(MetricsMap::new(self, &prefix))
    }
}

impl MetricsMap {
    fn new(registry: &Registry, prefix: &str) -> Self {
        let prefixes = registry.extension::<Lock<Prefixes>>();
        let mut prefixes = prefixes.lock();
        let known = match prefixes.known.get_mut(prefix) {
            Some(known) => known,
            None => prefixes.add(registry, prefix),
        };
        if let Some(inner) = known.map.upgrade() {
            return Self(inner);
        }
        let inner = Arc::new(Inner {
            id: known.id,
            scope: known.scope,
            registry: registry.clone(),
            prefix: prefix.into(),
        });
        known.map = Arc::downgrade(&inner);
        Self(inner)
    }

    /// The prefix that paths are relative to; empty for a whole tree.
    pub fn prefix(&self) -> &str {
        &self.0.prefix
    }

    /// The registry that this is a map of.
    pub fn registry(&self) -> &Registry {
        &self.0.registry
    }

    /// The map of the part under `prefix`, relative to this one. Blocks briefly.
    pub fn subset(&self, prefix: &str) -> Result<Self> {
        self.registry().subset(&join(self.prefix(), prefix))
    }

    #[inline]
    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    #[inline(always)]
    pub(super) fn inner(&self) -> &Inner {
        &self.0
    }

    pub(super) fn absolute(&self, key: impl Into<Key>) -> Key {
        let mut key = key.into();
        key.path = join(self.prefix(), &key.path);
        key
    }
}

/// Updates that need no enabling. Each costs what its macro does with a path known only at run time,
/// and is dropped and counted if it cannot be kept.
impl MetricsMap {
    /// As [`increment!`](crate::increment), under this map.
    #[inline]
    pub fn increment(&self, path: &str, amount: impl Integer) {
        self.increment_labelled(path, &[], amount);
    }

    /// As [`record!`](crate::record), under this map.
    #[inline]
    pub fn record(&self, path: &str, sample: impl Sample) {
        self.record_labelled(path, &[], sample);
    }

    /// As [`set!`](crate::set), under this map.
    #[inline]
    pub fn set(&self, path: &str, value: impl Number) {
        self.set_labelled(path, &[], value);
    }

    /// As [`increment`](Self::increment), with pairs of a label's name and value.
    #[inline]
    pub fn increment_labelled(&self, path: &str, labels: &[(&str, &str)], amount: impl Integer) {
        by_path(Some(self), path, labels, Update::Add(Raw::of(amount)));
    }

    /// As [`record`](Self::record), with pairs of a label's name and value.
    #[inline]
    pub fn record_labelled(&self, path: &str, labels: &[(&str, &str)], sample: impl Sample) {
        by_path(Some(self), path, labels, Update::Record(Raw::of(sample)));
    }

    /// As [`set`](Self::set), with pairs of a label's name and value.
    #[inline]
    pub fn set_labelled(&self, path: &str, labels: &[(&str, &str)], value: impl Number) {
        by_path(Some(self), path, labels, Update::Set(Raw::of(value)));
    }
}

/// Handles by relative key. Each is lock-free if the metric exists, and blocking if not.
impl MetricsMap {
    /// As [`Registry::counter`], under this map.
    pub fn counter(&self, key: impl Into<Key>) -> Result<Counter> {
        self.registry().counter(self.absolute(key))
    }

    /// As [`Registry::gauge`], under this map.
    pub fn gauge(&self, key: impl Into<Key>) -> Result<Gauge> {
        self.registry().gauge(self.absolute(key))
    }

    /// As [`Registry::gauge_fn`], under this map. Blocking.
    pub fn gauge_fn<N: Number>(
        &self,
        key: impl Into<Key>,
        read: impl Fn() -> N + Send + Sync + 'static,
    ) -> Result<()> {
        self.registry().gauge_fn(self.absolute(key), read)
    }

    /// As [`Registry::custom`], under this map.
    pub fn custom(&self, kind: &'static str, key: impl Into<Key>) -> Result<Custom> {
        self.registry().custom(kind, self.absolute(key))
    }

    /// As [`Registry::meter`], under this map.
    pub fn meter(&self, key: impl Into<Key>) -> Result<Meter> {
        self.registry().meter(self.absolute(key))
    }

    /// As [`Registry::histogram`], under this map.
    pub fn histogram(&self, key: impl Into<Key>) -> Result<Histogram> {
        self.registry().histogram(self.absolute(key))
    }

    /// As [`Registry::timer`], under this map.
    pub fn timer(&self, key: impl Into<Key>) -> Result<Timer> {
        self.registry().timer(self.absolute(key))
    }
}

/// The map of the whole tree.
impl From<&Registry> for MetricsMap {
    fn from(registry: &Registry) -> Self {
        registry.map()
    }
}

impl From<&MetricsMap> for MetricsMap {
    fn from(map: &MetricsMap) -> Self {
        map.clone()
    }
}

impl fmt::Debug for MetricsMap {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("MetricsMap").field(&self.prefix()).finish()
    }
}
