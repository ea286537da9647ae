//! Adding series, and getting handles to them.

use std::sync::Arc;

use super::state::{Admission, Origin, State};
use super::{Registry, RegistryOptions, upkeep};
use crate::error::{Error, Quoted, Result};
use crate::key::{Description, Key, Name, is_segment_char};
use crate::metric::{
    Body, Cause, Counter, Custom, CustomMetric, Gauge, Handle, Histogram, Instance, Kind, Meter,
    Number, Raw, Series, SeriesRef, Timer, UserFn,
};
use crate::sync::Busy;

/// Handles. Each of these gets the metric or creates it, also in a strict registry. Getting is
/// lock-free; creating blocks on other changes to the registry.
///
/// They fail if the key is invalid, if its path holds another kind, or if a cap is reached.
impl Registry {
    /// Gets or creates a counter. Lock-free if it exists, blocking if not.
    pub fn counter(&self, key: impl Into<Key>) -> Result<Counter> {
        self.handle(Kind::Counter, key.into()).map(Counter)
    }

    /// Gets or creates a gauge. Lock-free if it exists, blocking if not.
    pub fn gauge(&self, key: impl Into<Key>) -> Result<Gauge> {
        self.handle(Kind::Gauge, key.into()).map(Gauge)
    }

    /// Gets or creates a meter. Lock-free if it exists, blocking if not.
    pub fn meter(&self, key: impl Into<Key>) -> Result<Meter> {
        self.handle(Kind::Meter, key.into()).map(Meter)
    }

    /// Gets or creates a histogram. Lock-free if it exists, blocking if not.
    pub fn histogram(&self, key: impl Into<Key>) -> Result<Histogram> {
        self.handle(Kind::Histogram, key.into()).map(Histogram)
    }

    /// Gets or creates a timer. Lock-free if it exists, blocking if not.
    pub fn timer(&self, key: impl Into<Key>) -> Result<Timer> {
        self.handle(Kind::Timer, key.into()).map(Timer)
    }

    /// Gets or creates a metric of a [registered kind](Self::register_kind). Lock-free if it
    /// exists, blocking if not.
    pub fn custom(&self, kind: &'static str, key: impl Into<Key>) -> Result<Custom> {
        self.handle(Kind::Custom(kind), key.into()).map(Custom)
    }

    fn handle(&self, kind: Kind, key: Key) -> Result<Handle> {
        let (name, description) = self.state().check(key)?;
        loop {
            if let Some(handle) =
                Handle::new(self.series(kind, &name, &description, Origin::Declared)?)
            {
                return Ok(handle);
            }
            // It is being removed. Once the remover lets go of the lock, the tree is without it.
            drop(self.0.writer.lock());
        }
    }
}

impl Registry {
    /// Makes a gauge whose value is `read()` whenever it is reported, in place of any earlier
    /// callback or stored value. The gauge never expires, and setting it is dropped and counted.
    /// Blocking.
    pub fn gauge_fn<N: Number>(
        &self,
        key: impl Into<Key>,
        read: impl Fn() -> N + Send + Sync + 'static,
    ) -> Result<()> {
        let gauge = self.handle(Kind::Gauge, key.into())?;
        let callback = UserFn::new(move || Raw::of(read()).as_f64());
        drop(gauge.level().map(|level| level.set_callback(callback)));
        self.draft().publish(); // a new revision, for readers that noted what runs user code
        Ok(())
    }

    /// Adds a metric, unless it exists. Threads that are already enabled see it at once. Lock-free
    /// if it exists, blocking if not.
    pub fn add(&self, kind: Kind, key: impl Into<Key>) -> Result<()> {
        let (name, description) = self.state().check(key.into())?;
        self.series(kind, &name, &description, Origin::Declared)
            .map(drop)
    }

    /// Adds all of these metrics at one moment, or on an error none of them. Blocking.
    pub fn add_multiple<K: Into<Key>>(
        &self,
        kind: Kind,
        keys: impl IntoIterator<Item = K>,
    ) -> Result<()> {
        self.change(
            None,
            keys.into_iter().map(|key| (kind, key.into())).collect(),
        )
    }

    /// Gives the key's help text and unit to its path, whether or not that exists yet. Unlike those
    /// that come with a handle's key, they stay when the path is removed. Blocking.
    pub fn describe(&self, key: impl Into<Key>) -> Result<()> {
        let state = self.state();
        let (name, description) = state.check(key.into())?;
        if state.redescribed(&name.path, &description, true).is_some() {
            let mut draft = self.draft();
            draft.state.describe(&name.path, &description, true);
            draft.publish();
        }
        Ok(())
    }

    /// Registers a custom kind under `name`, for [`Kind::Custom`] and for the config file. `make`
    /// gives each new series its value. It fails if the name is taken, or is not one path segment.
    /// Blocking.
    pub fn register_kind<M: CustomMetric>(
        &self,
        name: &'static str,
        make: impl Fn() -> M + Send + Sync + 'static,
    ) -> Result<()> {
        let factory = UserFn::new(move || Arc::new(make()) as Arc<dyn CustomMetric>);
        let refuse = |reason| Err(Error::option("kind", format!("{} {reason}", Quoted(name))));
        if name.is_empty() || !name.chars().all(is_segment_char) {
            return refuse("is not a name of letters, digits, '_' and '-'");
        }
        let mut draft = self.draft();
        let mut taken = Kind::BUILT_IN
            .map(Kind::name)
            .into_iter()
            .chain(draft.state.kinds.keys().copied());
        if taken.any(|other| other.eq_ignore_ascii_case(name)) {
            return refuse("is the name of a kind already");
        }
        Arc::make_mut(&mut draft.state.kinds).insert(name, factory);
        draft.publish();
        Ok(())
    }

    /// Replaces the settings, or on an error changes nothing. Series that exist stay, even above a
    /// lower cap, and a path that a thread has already resolved is not expanded again. Blocking.
    pub fn configure(&self, options: &RegistryOptions) -> Result<()> {
        self.configure_and_add(options, Vec::new())
    }

    /// All or nothing.
    pub(crate) fn configure_and_add(
        &self,
        options: &RegistryOptions,
        metrics: Vec<(Kind, Key)>,
    ) -> Result<()> {
        options.validate()?;
        self.change(Some(options), metrics)?;
        upkeep::wake();
        Ok(())
    }

    pub(crate) fn custom_kinds(&self) -> Vec<&'static str> {
        self.state().kinds.keys().copied().collect()
    }

    /// The series that an update of the `implied` kind goes to. A refusal is counted and logged.
    /// The result is no handle, so the series may expire.
    pub(crate) fn implicit(&self, implied: Kind, key: Key) -> Option<SeriesRef> {
        self.implicit_while(&Cause::enter_or_count()?, implied, key)
    }

    /// As [`implicit`](Self::implicit), for a caller that has marked the thread busy itself.
    pub(crate) fn implicit_while(&self, busy: &Busy, implied: Kind, key: Key) -> Option<SeriesRef> {
        self.try_implicit(implied, key)
            .map_err(|error| self.refuse_while(busy, &error))
            .ok()
    }

    /// As [`implicit`](Self::implicit), leaving a refusal to the caller, who must not be busy.
    pub(crate) fn try_implicit(&self, implied: Kind, key: Key) -> Result<SeriesRef> {
        let _busy = Busy::enter();
        let (name, description) = self.state().check(key)?;
        self.series(implied, &name, &description, Origin::Implied)
    }

    pub(super) fn series(
        &self,
        kind: Kind,
        name: &Name,
        description: &Description,
        origin: Origin,
    ) -> Result<SeriesRef> {
        loop {
            let seen = self.state();
            let made = match seen.admit(kind, name, origin)? {
                Admission::Create(kind) => Some(self.make(&seen, kind, name.clone(), origin)?),
                Admission::Exists(series) => match seen.redescribed(&name.path, description, false)
                {
                    None => return Ok(series.clone()),
                    Some(_) => None,
                },
            };
            let mut draft = self.draft();
            let admission = match &made {
                Some(made) if draft.state.revision == seen.revision => {
                    Admission::Create(made.kind())
                }
                _ => draft.state.admit(kind, name, origin)?,
            };
            let (series, new) = match (admission, &made) {
                (Admission::Exists(series), _) => (series.clone(), false),
                (Admission::Create(kind), Some(made)) if made.kind() == kind => {
                    (made.clone(), true)
                }
                // The path changed meanwhile, and making a series may run user code.
                (Admission::Create(_), _) => continue,
            };
            draft.state.describe(&name.path, description, false);
            if new {
                draft.state.insert(series.clone());
            }
            draft.publish();
            return Ok(series);
        }
    }

    fn change(&self, options: Option<&RegistryOptions>, metrics: Vec<(Kind, Key)>) -> Result<()> {
        let mut seen = State::clone(&self.state());
        if let Some(options) = options {
            seen.options = Arc::new(options.clone());
        }
        let make = |(kind, key)| {
            let (name, description) = seen.check(key)?;
            Ok((self.make(&seen, kind, name, Origin::Declared)?, description))
        };
        let made = metrics.into_iter().map(make).collect::<Result<Vec<_>>>()?;

        let mut draft = self.draft();
        if let Some(options) = options {
            draft.state.configure(options);
        }
        for (series, description) in &made {
            draft.state.describe(series.path(), description, false);
            if let Admission::Create(_) =
                draft
                    .state
                    .admit(series.kind(), series.name(), Origin::Declared)?
            {
                draft.state.insert(series.clone());
            }
        }
        self.0.context.set_window(draft.state.options.window);
        draft.publish();
        Ok(())
    }

    /// A series that is in no tree yet. A custom kind runs user code, so no lock may be held.
    fn make(&self, state: &State, kind: Kind, name: Name, origin: Origin) -> Result<SeriesRef> {
        let body = match Body::built_in(kind, &self.0.context) {
            Some(body) => body,
            None => {
                let unknown = || Error::UnknownKind {
                    name: kind.name().into(),
                };
                let _user_code = Busy::suspend();
                let metric = state
                    .kinds
                    .get(kind.name())
                    .ok_or_else(unknown)?
                    .call()
                    .map_err(|fault| {
                        self.fault(&name.path, fault);
                        Error::option(
                            "kind",
                            format!(
                                "{} failed to make {}",
                                Quoted(kind.name()),
                                Quoted(&name.path)
                            ),
                        )
                    })?;
                Body::Custom(Instance::new(kind.name(), metric))
            }
        };
        Ok(Series::new(
            name,
            body,
            origin == Origin::Own,
            self.0.context.clone(),
        ))
    }
}
