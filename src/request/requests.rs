//! Opening requests, and finding them by id.

use std::fmt;
use std::sync::Arc;

use crate::error::Result;
use crate::local::with_current;
use crate::registry::Registry;
#[cfg(feature = "statsd")]
use crate::report::StatsdClient;

use super::accounts::Accounts;
use super::handle::{Request, RequestHandle};
use super::options::RequestOptions;
use super::state::State;

/// Opens requests and accounts for them in one registry. Cheap to clone.
///
/// [`Running::requests`](crate::Running::requests) gives the one that the config describes.
#[derive(Clone)]
pub struct Requests(Arc<Accounts>);

impl Requests {
    /// Request accounting in `registry`, without StatsD. The metrics appear with the first
    /// request. Blocking.
    ///
    /// # Errors
    /// [`Error::InvalidOption`](crate::Error::InvalidOption), naming the option that is wrong.
    pub fn new(registry: &Registry, options: &RequestOptions) -> Result<Self> {
        let options = options.expanded(&registry.options())?;
        Ok(Self(Arc::new(Accounts::new(registry, &options))))
    }

    /// Takes options from [`RequestOptions::expanded`].
    #[cfg(feature = "statsd")]
    pub(crate) fn with_statsd(
        registry: &Registry,
        options: &RequestOptions,
        client: StatsdClient,
    ) -> Self {
        let mut accounts = Accounts::new(registry, options);
        accounts.statsd = Some(client);
        Self(Arc::new(accounts))
    }

    /// Opens a request and counts it as started.
    ///
    /// `label` says what is asked for (`nodes`) and `action` what is done with it (`PUT`); any text
    /// is made into one path segment. `id` may be any text, or empty. If an open request has the
    /// same id, both are accounted for, and the id finds the newer.
    ///
    /// Blocking, for a few instructions on one of 64 locks chosen by the id, and never on the
    /// network.
    pub fn start(&self, id: impl AsRef<str>, label: &str, action: &str) -> Request {
        self.0.activate();
        Request::new(State::open(&self.0, id.as_ref(), label, action, false))
    }

    /// As [`start`](Self::start), for a method that may not exist on its route.
    #[cfg(feature = "tower")]
    pub(crate) fn start_for_client(&self, id: &str, route: &str, method: &str) -> Request {
        self.0.activate();
        Request::new(State::open(&self.0, id, route, method, true))
    }

    /// The open request with this id, or else a handle through which calls simply run. Blocking,
    /// as [`start`](Self::start) is.
    pub fn by_id(&self, id: &str) -> RequestHandle {
        RequestHandle(self.0.directory.find(id))
    }

    /// The number of open requests. Blocking.
    pub fn in_flight(&self) -> usize {
        self.0.directory.open_count()
    }
}

impl fmt::Debug for Requests {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Requests")
            .field("app", &self.0.names.app())
            .finish_non_exhaustive()
    }
}

/// The open request with this id, for code that has no [`Requests`] at hand.
///
/// With an unknown id, or with nothing started, calls timed through the result simply run. If
/// several registries have a request with this id, that of the enabled map comes first. Blocking,
/// as [`Requests::start`] is.
///
/// ```
/// let rows = oneup_metrics::request::by_id("7f3").time("rdbms.nodes.count", || 42);
/// assert_eq!(rows, 42);
/// ```
pub fn by_id(id: &str) -> RequestHandle {
    let enabled = with_current(|map| map.registry().id());
    let mut elsewhere = None;
    for accounts in Accounts::active() {
        match accounts.directory.find(id) {
            Some(found) if accounts.registry.id() == enabled => return RequestHandle(Some(found)),
            found => elsewhere = elsewhere.or(found),
        }
    }
    RequestHandle(elsewhere)
}
