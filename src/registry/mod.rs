//! The tree of series: adding, removing and reading, limits, and upkeep.
//!
//! What exists is an immutable [`State`](state::State), published through `arc-swap`, so look-ups
//! and scrapes take no lock. Changes take turns at one lock, and copy only a path of the tree.

mod create;
mod expiry;
mod journal;
mod options;
mod own;
mod remove;
mod state;
mod tap;
mod tree;
mod upkeep;
mod view;

use std::any::Any;
use std::borrow::Cow;
use std::fmt;
use std::sync::{Arc, Weak};

use once_cell::sync::OnceCell;

use crate::clock::{Clock, ManualClock};
use crate::metric::Context;
use crate::sync::{ArcSwap, Busy, Lock, Locked, unique_id};
use state::State;

pub(crate) use expiry::Holder;
pub use options::{PrefixLimit, RegistryOptions};
pub(crate) use tap::{Change, Tap};
pub(crate) use view::View;

/// A tree of metrics. Clones are cheap, and share the tree.
///
/// ```
/// use oneup_metrics::{Kind, Registry};
///
/// let registry = Registry::new();
/// registry.add(Kind::Meter, "local.tcp.requests")?;
/// registry.counter("local.tcp.errors")?.inc();
/// assert_eq!(registry.value("local.tcp.errors").unwrap(), 1);
/// assert_eq!(registry.remove("local"), 2);
/// # Ok::<(), oneup_metrics::Error>(())
/// ```
#[derive(Clone)]
pub struct Registry(Arc<Inner>);

/// A reference that does not keep a registry alive.
#[derive(Clone, Debug)]
pub(crate) struct WeakRegistry(Weak<Inner>);

type Extension = Arc<dyn Any + Send + Sync>;

struct Inner {
    id: u64,
    this: WeakRegistry,
    context: Arc<Context>,
    state: ArcSwap<State>,
    /// Held by whoever publishes a state or an extension.
    writer: Lock<Writer>,
    extensions: ArcSwap<Vec<Extension>>,
    warnings: own::Warnings,
    upkeep: Lock<upkeep::Upkeep>,
}

/// What only writers look at.
#[derive(Default)]
struct Writer {
    lanes: Vec<tap::Lane>,
    /// Whether the upkeep thread knows of this registry.
    enrolled: bool,
}

static GLOBAL: OnceCell<Registry> = OnceCell::new();

/// The process's own registry, which a thread with nothing enabled records into. Wait-free after
/// the first call.
pub fn global() -> &'static Registry {
    GLOBAL.get().unwrap_or_else(|| {
        let _busy = Busy::enter();
        GLOBAL.get_or_init(Registry::new)
    })
}

impl Registry {
    /// An empty registry, apart from every other.
    pub fn new() -> Self {
        Self::on(Clock::real())
    }

    /// An empty registry that lives by `clock`.
    pub fn with_clock(clock: &ManualClock) -> Self {
        let registry = Self::on(Clock::manual(clock));
        registry.clock().subscribe(registry.downgrade().0);
        registry
    }

    fn on(clock: Clock) -> Self {
        let state = State::default();
        Self(Arc::new_cyclic(|this: &Weak<Inner>| Inner {
            id: unique_id(),
            this: WeakRegistry(this.clone()),
            context: Arc::new(Context::new(clock, state.options.window, this.clone())),
            state: ArcSwap::from_pointee(state),
            writer: Lock::default(),
            extensions: ArcSwap::from_pointee(Vec::new()),
            warnings: own::Warnings::default(),
            upkeep: Lock::default(),
        }))
    }

    /// The current settings. Lock-free.
    pub fn options(&self) -> RegistryOptions {
        RegistryOptions::clone(&self.state().options)
    }

    pub(crate) fn id(&self) -> u64 {
        self.0.id
    }

    pub(crate) fn clock(&self) -> &Clock {
        &self.0.context.clock
    }

    pub(crate) fn downgrade(&self) -> WeakRegistry {
        self.0.this.clone()
    }

    /// Changes whenever a series, a description or a setting does.
    pub(crate) fn revision(&self) -> u64 {
        self.state().revision
    }

    /// Replaces `%node%` and the names under `[inline]`.
    pub(crate) fn expand<'a>(&self, text: &'a str) -> Cow<'a, str> {
        if text.contains('%') {
            self.state().options.expand(text)
        } else {
            text.into()
        }
    }

    /// The one `T` of this registry, for the parts that are built on top of it. It must not hold a
    /// `Registry`, which would then never drop. Lock-free after the first call.
    pub(crate) fn extension<T: Default + Send + Sync + 'static>(&self) -> Arc<T> {
        let find = || {
            let _busy = Busy::enter();
            self.0
                .extensions
                .load_full()
                .iter()
                .find(|any| any.is::<T>())?
                .clone()
                .downcast()
                .ok()
        };
        find().unwrap_or_else(|| {
            let new = Arc::<T>::default();
            let _writer = self.0.writer.lock();
            find().unwrap_or_else(|| {
                let mut extensions = Vec::clone(&self.0.extensions.load_full());
                extensions.push(new.clone());
                self.0.extensions.swap(extensions.into());
                new.clone()
            })
        })
    }

    fn state(&self) -> Arc<State> {
        let _busy = Busy::enter(); // a thread's first load allocates
        self.0.state.load_full()
    }

    /// Begins a change. Nobody sees it before [`Draft::publish`].
    fn draft(&self) -> Draft<'_> {
        let writer = self.0.writer.lock();
        let before = self.state();
        Draft {
            writer,
            state: State::clone(&before),
            _before: before,
            registry: self,
        }
    }
}

/// The next state, under the writers' lock. The lock is the first field, so it is released before
/// the states drop the series, and with them the user code, that only they still hold.
struct Draft<'a> {
    writer: Locked<'a, Writer>,
    state: State,
    _before: Arc<State>,
    registry: &'a Registry,
}

impl Draft<'_> {
    fn publish(&mut self) {
        self.state.revision += 1;
        self.registry.0.state.swap(Arc::new(self.state.clone()));
        if !self.writer.enrolled && self.state.needs_upkeep() {
            self.writer.enrolled = true;
            upkeep::enrol(self.registry);
        }
    }
}

impl Drop for Inner {
    fn drop(&mut self) {
        self.state
            .load_full()
            .under("")
            .for_each(|series| series.release_user_code(false));
    }
}

impl WeakRegistry {
    pub(crate) fn upgrade(&self) -> Option<Registry> {
        self.0.upgrade().map(Registry)
    }
}

impl Default for Registry {
    fn default() -> Self {
        Self::new()
    }
}

// No user code runs under a lock, and a change is published whole or not at all.
impl std::panic::UnwindSafe for Registry {}
impl std::panic::RefUnwindSafe for Registry {}

impl fmt::Debug for Registry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Registry")
            .field("series", &self.state().series.len())
            .finish_non_exhaustive()
    }
}
