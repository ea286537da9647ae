//! One request, as its owner and its handles share it.

use std::fmt;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use crate::clock::{Clock, Stamp};
use crate::metric::contain;
use crate::report::lock;

use super::accounts::Accounts;
use super::directory::Id;
use super::names::{RequestType, Target};
use super::notes::{MAX_NOTES, Note, Notes};
use super::snapshot::{Grouping, RequestSnapshot};
use super::status::Status;
use super::sums::Sums;
use super::table::EntryId;

pub(super) struct State {
    accounts: Arc<Accounts>,
    pub(super) id: Id,
    request_type: EntryId,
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
    pub(super) fn open(accounts: &Arc<Accounts>, id: &str, label: &str, action: &str) -> Arc<Self> {
        let request_type = accounts.names.request_type(label, action);
        if request_type == EntryId::OVERFLOW {
            accounts.overflowed("the `max_labels` of request labels and actions", label);
        }
        let state = Arc::new(Self {
            accounts: Arc::clone(accounts),
            id: accounts.directory.id(id),
            request_type,
            began: accounts.registry.clock().stamp(),
            ledger: Mutex::default(),
        });
        accounts.directory.open(&state);
        accounts.started(state.request_type());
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
        drop(ledger);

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

    pub(super) fn request_type(&self) -> &RequestType {
        self.accounts.names.types.get(self.request_type)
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
        let RequestType { label, action, .. } = self.request_type();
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
