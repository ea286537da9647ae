//! The paths of request metrics, each built once, and outside text made fit for them.

use std::cmp::Reverse;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use once_cell::race::OnceBox;

use crate::key::{clipped, covers, path_segment};

use super::options::RequestOptions;
use super::slot::Slot;
use super::status::Status;
use super::table::{EntryId, Table};
use super::types::{RequestType, Types};

pub(super) const APPLICATION: &str = "application";
pub(super) const UPSTREAM: &str = "upstreamRequests";
/// Stands for every label, action or status past the bounds.
pub(super) const OTHER: &str = "other";
/// The name in `req_time`, which no upstream label may take.
pub(super) const REQUEST_KEY: &str = "req";

/// Five names of this size, and the fixed words between them, fit in one path.
pub(super) const MAX_LABEL_BYTES: usize = 200;
pub(super) const MAX_LABEL_SEGMENTS: usize = 16;
/// Codes below this have a name of their own, which covers all that HTTP can send.
const NAMED_CODES: usize = 1000;

/// A name that is both a counter and a timer on the wire. The registry gives the name to the
/// timer, and keeps the counter below it as `started`.
pub(super) struct Traffic {
    pub(super) started: Slot,
    pub(super) time: Slot,
}

impl Traffic {
    pub(super) fn new(path: String) -> Self {
        Self {
            started: Slot::new(format!("{path}.started")),
            time: Slot::new(path),
        }
    }
}

/// An upstream label or prefix.
pub(super) struct Upstream {
    pub(super) name: Box<str>,
    pub(super) time: Slot,
    /// Bit `i` is set if prefix `i` covers the name.
    covered_by: u64,
    /// The prefix that has this very name, and so speaks for it wherever both would appear.
    pub(super) same_as: Option<usize>,
}

impl Upstream {
    fn new(app: &str, prefixes: &[Upstream], name: &str) -> Self {
        Self {
            name: name.into(),
            time: Slot::new(format!("{app}.{UPSTREAM}.{name}")),
            covered_by: covering(prefixes, name),
            same_as: prefixes.iter().position(|prefix| *prefix.name == *name),
        }
    }
}

/// Where one call is summed.
#[derive(Clone, Copy)]
pub(super) struct Target {
    pub(super) label: EntryId,
    /// Bit `i` stands for prefix `i`.
    pub(super) prefixes: u64,
    /// Whether `label` stands in for one that did not fit.
    pub(super) overflowed: bool,
    /// For a new label: a prefix that has covered nothing so far, and only just misses this.
    pub(super) missed: Option<u8>,
}

pub(super) struct Names {
    app: String,
    host: String,
    /// Each module's path, last part first, and its label. The longest paths come first.
    modules: Vec<(Vec<String>, String)>,
    /// For the application, then for the host.
    pub(super) all_requests: [Traffic; 2],
    pub(super) in_flight: Slot,
    pub(super) prefixes: Vec<Upstream>,
    /// Bit `i` is set once prefix `i` has covered a label. `Relaxed`: it only spares a warning.
    used_prefixes: AtomicU64,
    pub(super) types: Types,
    pub(super) labels: Table<Upstream>,
    /// The named codes, then `other`, `abandoned` and `error`.
    statuses: Box<[OnceBox<[Slot; 2]>]>,
}

impl Names {
    /// Takes options that are expanded and checked.
    pub(super) fn new(options: &RequestOptions) -> Self {
        let (app, host) = (options.app.clone(), options.host_segment());
        let mut prefixes: Vec<Upstream> = Vec::new();
        for name in &options.upstream_prefixes {
            if prefixes.iter().all(|prefix| *prefix.name != **name) {
                prefixes.push(Upstream::new(&app, &[], name));
            }
        }
        let mut modules: Vec<(Vec<_>, _)> = (options.modules.iter())
            .map(|(path, label)| (path.rsplit("::").map(Into::into).collect(), label.clone()))
            .collect();
        modules.sort_by_key(|(parts, _)| Reverse(parts.len()));
        Self {
            modules,
            all_requests: [APPLICATION, &host]
                .map(|branch| Traffic::new(format!("{app}.{branch}.allRequests"))),
            in_flight: Slot::new(format!("{app}.{APPLICATION}.inFlight")),
            types: Types::new(&app, prefixes.len(), options.max_labels),
            labels: Table::new(options.max_labels, Upstream::new(&app, &prefixes, OTHER)),
            statuses: (0..NAMED_CODES + 3).map(|_| OnceBox::new()).collect(),
            prefixes,
            used_prefixes: AtomicU64::new(0),
            app,
            host,
        }
    }

    pub(super) fn app(&self) -> &str {
        &self.app
    }

    /// The subtrees that hold what goes to StatsD event by event, and nothing else.
    #[cfg(feature = "statsd")]
    pub(super) fn event_subtrees(&self) -> [String; 6] {
        let Self { app, host, .. } = self;
        [
            format!("{app}.{APPLICATION}.allRequests"),
            format!("{app}.{APPLICATION}.byRequestType"),
            format!("{app}.{APPLICATION}.byStatusCode"),
            format!("{app}.{host}.allRequests"),
            format!("{app}.{host}.byStatusCode"),
            format!("{app}.{UPSTREAM}"),
        ]
    }

    /// The timer of one prefix within one type of request.
    pub(super) fn by_prefix<'a>(&self, of: &'a RequestType, prefix: usize) -> &'a Slot {
        of.by_prefix[prefix].get_or_init(|| {
            let (path, name) = (of.traffic.time.path(), &self.prefixes[prefix].name);
            Box::new(Slot::new(format!("{path}.{UPSTREAM}.{name}")))
        })
    }

    /// The status's counter for the application, then for the host.
    pub(super) fn status(&self, status: Status) -> &[Slot; 2] {
        let index = match status {
            Status::Code(code) => usize::from(code).min(NAMED_CODES),
            Status::Abandoned => NAMED_CODES + 1,
            #[cfg(feature = "tower")]
            Status::Error => NAMED_CODES + 2,
        };
        self.statuses[index].get_or_init(|| {
            let name = match index {
                NAMED_CODES => OTHER.to_owned(),
                _ => status.to_string(),
            };
            let path = |branch| format!("{}.{branch}.byStatusCode.{name}", self.app);
            Box::new([APPLICATION, &self.host].map(|branch| Slot::new(path(branch))))
        })
    }

    pub(super) fn target(&self, label: &str) -> Target {
        // Only clean labels are stored, so a hit proves that this one is clean.
        match self.labels.find(label, |entry| *entry.name == *label) {
            Some(id) => Target {
                label: id,
                prefixes: self.labels.get(id).covered_by,
                overflowed: false,
                missed: None,
            },
            None => self.new_target(&clean_label(label)),
        }
    }

    #[cold]
    fn new_target(&self, label: &str) -> Target {
        // From the label itself, so that prefixes stay right when it does not fit.
        let (prefixes, mut missed) = (covering(&self.prefixes, label), None);
        let make = || {
            let used = self.used_prefixes.fetch_or(prefixes, Relaxed);
            let mut unused = (0..)
                .zip(&self.prefixes)
                .filter(|(at, _)| prefixes == 0 && used >> at & 1 == 0);
            missed = unused
                .find(|(_, prefix)| only_just_misses(&prefix.name, label))
                .map(|(at, _)| at);
            Upstream::new(&self.app, &self.prefixes, label)
        };
        let id = match label {
            OTHER => EntryId::OVERFLOW,
            _ => (self.labels).insert(label, |entry| *entry.name == *label, make),
        };
        Target {
            label: id,
            overflowed: id == EntryId::OVERFLOW && label != OTHER,
            prefixes,
            missed,
        }
    }

    /// The label of the function at `path`, such as `["db", "chef_sql", "fetch_user"]`.
    pub(super) fn function_label(&self, path: &[&str]) -> String {
        let mut inward = path
            .iter()
            .rev()
            .map(|part| part.strip_prefix("r#").unwrap_or(part));
        let function = inward.next().unwrap_or(OTHER);
        let Some(module) = inward.clone().next() else {
            return function.to_owned();
        };
        let mapped = self.modules.iter().find(|(parts, _)| {
            let parts = parts.iter().map(String::as_str);
            inward.clone().take(parts.len()).eq(parts)
        });
        let module = mapped.map_or(module, |(_, label)| label);
        String::with_capacity(module.len() + 1 + function.len()) + module + "." + function
    }
}

fn covering(prefixes: &[Upstream], label: &str) -> u64 {
    (prefixes.iter().enumerate())
        .filter(|(_, prefix)| covers(&prefix.name, label))
        .fold(0, |bits, (index, _)| bits | 1 << index)
}

/// Whether `prefix` would cover `label` but for its case, one slip or a part of a segment.
fn only_just_misses(prefix: &str, label: &str) -> bool {
    let start = Vec::from_iter(label.split('.').take(prefix.split('.').count())).join(".");
    let (prefix, start) = (prefix.to_lowercase(), start.to_lowercase());
    start.starts_with(&prefix) || strsim::damerau_levenshtein(&prefix, &start) <= 1
}

/// A valid dotted path within the bounds of a label, from any text.
fn clean_label(label: &str) -> String {
    let mut clean = String::new();
    let segments = label.split('.').filter(|segment| !segment.is_empty());
    for segment in segments.take(MAX_LABEL_SEGMENTS) {
        if !clean.is_empty() {
            clean.push('.');
        }
        clean.push_str(&path_segment(segment));
    }
    match clipped(&clean, MAX_LABEL_BYTES).trim_end_matches('.') {
        "" => path_segment(""),
        REQUEST_KEY => format!("{REQUEST_KEY}_"),
        clean => clean.to_owned(),
    }
}
