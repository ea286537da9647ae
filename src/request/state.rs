//! One request, as its owner and its handles share it.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::time::Duration;

use crate::clock::{Clock, Stamp};
use crate::error::Quoted;
use crate::metric::contain;
use crate::report::lock;

use super::accounts::Accounts;
use super::directory::Id;
use super::names::Target;
use super::notes::{MAX_NOTES, Note, Notes};
use super::snapshot::{Grouping, RequestSnapshot};
use super::status::Status;
use super::sums::Sums;
use super::table::EntryId;
use super::types::{Pair, RequestType};

pub(super) struct State {
    accounts: Arc<Accounts>,
    pub(super) id: Id,
    /// Set at the end at the latest, with the ledger held.
    request_type: OnceLock<EntryId>,
    /// The label and the action, if they had no place at the start.
    new_pair: Option<Box<Pair>>,
    began: Stamp,
    /// Nothing is logged, recorded or sent with this held, since a logger may read the request.
    ledger: Mutex<Ledger>,
}

#[derive(Clone, Default)]
pub(super) struct Ledger {
    sums: Sums,
    pub(super) notes: Notes,
    pub(super) end: Option<(Status, Duration)>,
}

impl State {
    /// With `is_route`, the label and the action are the route and the method that a client chose.
    pub(super) fn open(
        accounts: &Arc<Accounts>,
        id: &str,
        label: &str,
        action: &str,
        is_route: bool,
    ) -> Arc<Self> {
        let types = &accounts.names.types;
        let mut request_type = types.find(label, action);
        let new_pair = request_type
            .is_none()
            .then(|| Box::new(Pair::new(label, action, is_route)));
        if let Some(pair) = new_pair.as_ref().filter(|_| !is_route)
            && let Some(placed) = types.place_at_the_start(pair)
        {
            request_type = Some(placed.id);
            accounts.note_place(pair, placed);
        }
        let state = Arc::new(Self {
            accounts: Arc::clone(accounts),
            id: accounts.directory.id(id),
            request_type: request_type.map_or_else(OnceLock::new, OnceLock::from),
            new_pair,
            began: accounts.registry.clock().stamp(),
            ledger: Mutex::default(),
        });
        accounts.directory.open(&state);
        accounts.started(request_type.map(|id| types.get(id)));
        state
    }

    /// Ends the request. Gives false, and does nothing, if it has ended already.
    pub(super) fn end(&self, status: Status) -> bool {
        let mut ledger = self.ledger();
        if ledger.end.is_some() {
            return false;
        }
        let took = self.clock().since(self.began);
        ledger.end = Some((status, took));
        let sums = ledger.sums.clone();
        let unplaced = self
            .new_pair
            .as_ref()
            .filter(|_| self.request_type.get().is_none());
        let placed = unplaced.map(|pair| {
            let placed = self.accounts.names.types.place_at_the_end(pair, status);
            let _ = self.request_type.set(placed.id);
            (pair, placed)
        });
        drop(ledger);

        if let Some((pair, placed)) = placed {
            self.accounts.note_place(pair, placed);
            (self.accounts).count_starts([&self.request_type().traffic].into_iter());
        }
        (self.accounts).ended(self.request_type(), status, took, &sums);
        // Last, so that whoever sees nothing in flight sees every request's figures.
        self.accounts.directory.close(self);
        true
    }

    pub(super) fn report(&self, status: Status) {
        if !self.end(status) {
            let registry = &self.accounts.registry;
            registry.count_own("oneup.requests.repeated_reports", 1);
            registry.warn_once("requests", "repeated report", || {
                format!("a request that had ended was reported again, to no effect: {self}")
            });
        }
    }

    /// The owner is going away.
    pub(super) fn release(&self) {
        if self.end(Status::Abandoned) {
            (self.accounts.registry).count_own("oneup.requests.abandoned", 1);
            // The owner often goes away in a panic, where a logger's own panic would abort.
            let _ = contain(|| {
                log::warn!(target: "oneup_metrics::request", "request abandoned: {self}");
            });
        }
    }

    pub(super) fn target(&self, label: &str) -> Target {
        let target = self.accounts.names.target(label);
        if target.overflowed {
            (self.accounts).overflowed("the `max_labels` of upstream labels", label);
        }
        if let Some(missed) = target.missed {
            let prefix = &self.accounts.names.prefixes[usize::from(missed)].name;
            (self.accounts.registry).warn_once("unmatched setting", prefix, || {
                let label = Quoted(label);
                format!("requests.upstream_prefixes: {prefix:?} covers no call so far; the nearest is {label}")
            });
        }
        target
    }

    pub(super) fn function_target(&self, path: &[&str]) -> Target {
        self.target(&self.accounts.names.function_label(path))
    }

    pub(super) fn add_call(&self, target: Target, time: Duration) {
        let mut ledger = self.ledger();
        if ledger.end.is_some() {
            drop(ledger);
            let mut alone = Sums::default();
            alone.add(target, time);
            return self.accounts.late(self.request_type(), &alone);
        }
        let fits = ledger.sums.add(target, time);
        drop(ledger);
        if !fits {
            let label = &self.accounts.names.labels.get(target.label).name;
            (self.accounts).overflowed("the labels that one request may have", label);
        }
    }

    pub(super) fn add_note(&self, note: Note) {
        let fits = self.ledger().notes.set(note);
        if !fits {
            let registry = &self.accounts.registry;
            registry.count_own("oneup.requests.dropped_notes", 1);
            registry.warn_once("requests", "notes", || {
                let id = &self.id.text;
                format!("request {id:?} has {MAX_NOTES} notes; further ones are dropped")
            });
        }
    }

    pub(super) fn snapshot(&self, by: Grouping) -> RequestSnapshot {
        self.snapshot_of(&self.ledger(), by)
    }

    fn snapshot_of(&self, ledger: &Ledger, by: Grouping) -> RequestSnapshot {
        let took = match ledger.end {
            Some((_, took)) => took,
            None => self.clock().since(self.began),
        };
        RequestSnapshot::new(took, &ledger.sums, &self.accounts.names, by)
    }

    /// For a request that has ended.
    fn request_type(&self) -> &RequestType {
        let id = self.request_type.get().copied();
        self.accounts
            .names
            .types
            .get(id.unwrap_or(EntryId::OVERFLOW))
    }

    /// The label and the action, as they stand in paths.
    pub(super) fn segments(&self) -> &[String; 2] {
        match (self.request_type.get(), &self.new_pair) {
            (None, Some(pair)) => &pair.segments,
            _ => &self.request_type().pair.segments,
        }
    }

    pub(super) fn clock(&self) -> &Clock {
        self.accounts.registry.clock()
    }

    pub(super) fn ledger(&self) -> MutexGuard<'_, Ledger> {
        lock(&self.ledger)
    }
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ledger = self.ledger().clone();
        let [label, action] = self.segments();
        write!(f, "id={:?} label={label} action={action}", self.id.text)?;
        if let Some((status, _)) = ledger.end {
            write!(f, " status={status}")?;
        }
        write!(f, " {}", self.snapshot_of(&ledger, Grouping::Both))?;
        ledger
            .notes
            .iter()
            .try_for_each(|note| write!(f, " {note}"))
    }
}
