//! The pairs of request label and action, and which of them get one of the `max_labels` places.
//!
//! A client chooses the method, and often the route. So a new pair waits for the end of its request,
//! which shows whether the pair exists.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Release};

use once_cell::race::OnceBox;

use crate::key::fnv;
use crate::key::{clipped, path_segment};
use crate::report::lock;

use super::names::{APPLICATION, MAX_LABEL_BYTES, OTHER, Traffic};
use super::slot::Slot;
use super::status::Status;
use super::table::{EntryId, Table};

/// The label of requests that no route takes.
pub(crate) const UNMATCHED: &str = "unmatched";
/// Those of RFC 9110, and PATCH and QUERY. With [`OTHER`], they are the actions that have a place
/// under [`UNMATCHED`] whatever `max_labels` is.
pub(crate) const METHODS: [&str; 10] = [
    "GET", "HEAD", "POST", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH", "QUERY",
];

/// A client can invent methods.
pub(crate) fn known_method(method: &str) -> &'static str {
    let known = METHODS.into_iter().find(|known| *known == method);
    known.unwrap_or(OTHER)
}

/// A label or an action as the caller spells it, so that a look-up need not clean it.
#[derive(Clone, Copy, PartialEq, Hash)]
struct Spelling<T> {
    /// Its start, if it is long.
    text: T,
    /// Of the whole of a long one; else 0.
    checksum: u64,
}

impl<'a> Spelling<&'a str> {
    fn of(whole: &'a str) -> Self {
        let text = clipped(whole, MAX_LABEL_BYTES);
        let checksum =
            (text.len() < whole.len()).then(|| fnv::extend(fnv::EMPTY, whole.as_bytes()));
        let checksum = checksum.unwrap_or(0);
        Self { text, checksum }
    }

    fn is(&self, kept: &Spelling<Box<str>>) -> bool {
        (self.text, self.checksum) == (&kept.text, kept.checksum)
    }

    fn keep(&self) -> Spelling<Box<str>> {
        let (text, checksum) = (self.text.into(), self.checksum);
        Spelling { text, checksum }
    }
}

/// A label and an action, before they have a place.
pub(super) struct Pair {
    given: [Spelling<Box<str>>; 2],
    /// As they stand in paths.
    pub(super) segments: [String; 2],
    /// Whether the label is a route. Unlike a label that the program chose, it never shares a segment.
    is_route: bool,
}

impl Pair {
    pub(super) fn new(label: &str, action: &str, is_route: bool) -> Self {
        Self {
            given: [label, action].map(|text| Spelling::of(text).keep()),
            segments: [label, action].map(path_segment),
            is_route,
        }
    }

    fn key(&self) -> [Spelling<&str>; 2] {
        (self.given.each_ref()).map(|Spelling { text, checksum }| Spelling {
            text: &**text,
            checksum: *checksum,
        })
    }
}

/// A pair that has a place.
pub(super) struct RequestType {
    pub(super) pair: Pair,
    pub(super) traffic: Traffic,
    /// In the order of [`Names::prefixes`](super::names::Names::prefixes).
    pub(super) by_prefix: Box<[OnceBox<Slot>]>,
}

impl RequestType {
    fn new(app: &str, prefixes: usize, pair: Pair) -> Self {
        let [label, action] = &pair.segments;
        Self {
            traffic: Traffic::new(format!(
                "{app}.{APPLICATION}.byRequestType.{label}.{action}"
            )),
            by_prefix: (0..prefixes).map(|_| OnceBox::new()).collect(),
            pair,
        }
    }
}

/// A place, and what to log about it once no lock is held.
pub(super) struct Placed {
    pub(super) id: EntryId,
    pub(super) clash: Option<String>,
}

pub(super) struct Types {
    table: Table<RequestType>,
    app: String,
    prefixes: usize,
    max_labels: usize,
    /// How many of the `max_labels` places are taken, and how many by requests that failed. They
    /// change with `owners` held, after the table, so that a refusal needs no lock.
    taken: AtomicUsize,
    doubtful: AtomicUsize,
    /// For labels and for actions: the spelling that each segment stands for.
    owners: Mutex<[HashMap<String, Spelling<Box<str>>>; 2]>,
}

impl Types {
    pub(super) fn new(app: &str, prefixes: usize, max_labels: usize) -> Self {
        let overflow = RequestType::new(app, prefixes, Pair::new(OTHER, OTHER, false));
        Self {
            table: Table::new(max_labels + METHODS.len() + 1, overflow),
            app: app.into(),
            prefixes,
            max_labels,
            taken: AtomicUsize::new(0),
            doubtful: AtomicUsize::new(0),
            owners: Mutex::default(),
        }
    }

    pub(super) fn get(&self, id: EntryId) -> &RequestType {
        self.table.get(id)
    }

    pub(super) fn find(&self, label: &str, action: &str) -> Option<EntryId> {
        self.find_key([label, action].map(Spelling::of))
    }

    fn find_key(&self, key: [Spelling<&str>; 2]) -> Option<EntryId> {
        self.table.find(key, |entry| is(key, entry))
    }

    /// The place of a pair that the program itself has named, while half of the places are free.
    pub(super) fn place_at_the_start(&self, pair: &Pair) -> Option<Placed> {
        let taken = self.taken.load(Acquire);
        (2 * taken < self.max_labels || taken == self.max_labels).then(|| self.place(pair, false))
    }

    /// The place of a pair whose request has ended.
    ///
    /// A 405 says that the pair does not exist. Another 4xx, a 501 or a hang-up leaves that open, so
    /// such pairs get a quarter of the places at most.
    pub(super) fn place_at_the_end(&self, pair: &Pair, status: Status) -> Placed {
        if status == Status::Code(405) {
            let method = known_method(&pair.given[1].text);
            return match self.find(UNMATCHED, method) {
                Some(id) => Placed { id, clash: None },
                None => self.place(&Pair::new(UNMATCHED, method, true), false),
            };
        }
        let is_doubtful = matches!(status, Status::Code(400..=499 | 501) | Status::Abandoned);
        self.place(pair, is_doubtful)
    }

    fn place(&self, pair: &Pair, is_doubtful: bool) -> Placed {
        let key @ [label, action] = pair.key();
        let is_free = label.text == UNMATCHED && known_method(action.text) == action.text;
        let settled = || {
            let is_full = self.taken.load(Acquire) >= self.max_labels
                || (is_doubtful && self.doubtful.load(Acquire) >= self.max_labels.div_ceil(4));
            let refused = (is_full && !is_free).then_some(EntryId::OVERFLOW);
            Some(Placed {
                id: self.find_key(key).or(refused)?,
                clash: None,
            })
        };
        if let Some(placed) = settled() {
            return placed;
        }
        let mut owners = lock(&self.owners);
        if let Some(placed) = settled() {
            return placed;
        }
        let mut clash = None;
        let segments = [0, 1].map(|at| {
            let (given, plain) = (key[at], &pair.segments[at]);
            let owner = owners[at]
                .entry(plain.clone())
                .or_insert_with(|| given.keep());
            if given.is(owner) {
                return plain.clone();
            }
            let checksum = fnv::extend(fnv::EMPTY ^ given.checksum, given.text.as_bytes()) >> 32;
            let own = match pair.is_route {
                true => format!("{}--{checksum:08x}", clipped(plain, MAX_LABEL_BYTES - 10)),
                false => plain.clone(),
            };
            clash = Some(format!(
                "the request names {:?} and {:?} are both spelt `{plain}`, and the one that came \
                 second is accounted as `{own}`: give one of them another name",
                owner.text, given.text
            ));
            own
        });
        let pair = Pair {
            given: key.map(|spelling| spelling.keep()),
            segments,
            is_route: pair.is_route,
        };
        let make = || RequestType::new(&self.app, self.prefixes, pair);
        let id = self.table.insert(key, |entry| is(key, entry), make);
        self.taken.fetch_add(usize::from(!is_free), Release);
        (self.doubtful).fetch_add(usize::from(!is_free && is_doubtful), Release);
        Placed { id, clash }
    }
}

fn is([label, action]: [Spelling<&str>; 2], entry: &RequestType) -> bool {
    label.is(&entry.pair.given[0]) && action.is(&entry.pair.given[1])
}
