//! Adding series, and getting handles to them.

use std::sync::Arc;

use super::state::{Origin, State};
use super::{Registry, RegistryOptions, upkeep};
use crate::error::{Error, Quoted, Result};
use crate::export::Scheme;
use crate::key::{Description, Key, MAX_PATH_BYTES, Name, clipped, covers, is_segment_char};
use crate::metric::{
    Body, Cause, Counter, Custom, CustomMetric, Gauge, Handle, Histogram, Instance, Kind, Meter,
    Number, Raw, Series, SeriesRef, Target, Timer, UserFn,
};
use crate::sync::{Busy, Relaxed};

/// Handles. Each of these gets the metric or creates it, also in a strict registry. Getting is
/// lock-free, but for a key with a description or a placeholder, which blocks briefly. Creating blocks
/// on other changes to the registry.
///
/// They fail if the key is invalid, if its path holds another kind, or if a cap is reached.
impl Registry {
    /// Gets or creates a counter. Lock-free if it exists, blocking if not.
    pub fn counter(&self, key: impl Into<Key>) -> Result<Counter> {
        self.handle(Kind::Counter, key.into()).map(Counter)
    }

    /// Gets or creates a gauge. Lock-free if it exists, blocking if not.
    pub fn gauge(&self, key: impl Into<Key>) -> Result<Gauge> {
        self.handle(Kind::Gauge, key.into()).map(Gauge::new)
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

    pub(crate) fn handle(&self, kind: Kind, key: Key) -> Result<Handle> {
        let (name, description) = self.check(key)?;
        if covers("oneup", name.path()) {
            self.report_drops();
        }
        loop {
            if let Some(handle) =
                Handle::new(self.series(kind, &name, &description, Origin::Declared)?)
            {
                return Ok(handle);
            }
            // It is being removed. Once the remover lets go of the lock, the tree is without it.
            drop(self.0.turns.lock());
        }
    }

    /// Stands in for a handle of a built-in `kind` that was refused. Each update of it is dropped,
    /// and counted under the cause of the `refusal`.
    pub(crate) fn stand_in(&self, kind: Kind, refusal: &Error) -> Handle {
        let ((cause, path), context) = (self.note_refusal(refusal), self.0.context.clone());
        let name = Name::as_given(clipped(path, MAX_PATH_BYTES), std::iter::empty());
        let (name, body) = (name.zip(Body::built_in(kind, &context)))
            .expect("the path is short, and the kind is built in");
        Handle::even_if_removed(Series::refusing(name, body, cause, context))
    }

    /// Fails as a handle for this key would, but for a cap, and makes nothing.
    pub(crate) fn check_handle(&self, kind: Kind, key: Key) -> Result<()> {
        let (name, _) = self.check(key)?;
        match self.state().admit(kind, &name, Origin::Declared) {
            Ok(_) | Err(Error::TooManySeries { .. }) => Ok(()),
            Err(error) => Err(error),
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
        drop(
            gauge
                .level()
                .map(|level| level.set_callback(gauge.route(), callback)),
        );
        if gauge.is_removed() {
            gauge.release_user_code(false); // its remover may have come before the callback
        }
        self.draft().publish(); // a new revision, for readers that noted what runs user code
        Ok(())
    }

    /// Adds a metric, unless it exists. Threads that are already enabled see it at once. Lock-free
    /// if it exists, blocking if not.
    pub fn add(&self, kind: Kind, key: impl Into<Key>) -> Result<()> {
        let (name, description) = self.check(key.into())?;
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
        let (name, description) = self.check(key.into())?;
        self.redescribe(name.path(), &description, true);
        Ok(())
    }

    fn redescribe(&self, path: &str, description: &Description, lasting: bool) {
        let changes = || {
            self.state()
                .redescribed(path, description, lasting)
                .is_some()
        };
        if *description != Description::default() && changes() {
            let mut draft = self.draft();
            draft.state.describe(path, description, lasting);
            draft.state.recut(path);
            draft.publish();
        }
    }

    /// Sets what decides the histograms' bounds. `meanwhile` runs before any other such change.
    pub(crate) fn set_scheme(&self, scheme: Scheme, meanwhile: impl FnOnce()) {
        let mut draft = self.draft();
        draft.state.scheme = Arc::new(scheme);
        draft.state.recut_all();
        draft.publish();
        meanwhile();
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
    /// lower cap, and a path that an update has already resolved is not expanded again. Blocking.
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

    pub(super) fn check(&self, mut key: Key) -> Result<(Name, Description)> {
        if key.path.contains('%') {
            key.path = self.expand(&key.path).into_owned();
        }
        key.check()
    }

    /// The series that an update of the `implied` kind goes to. `labels` are sorted. A refusal is
    /// counted and logged. The result is no handle, so the series may expire.
    pub(crate) fn implicit(
        &self,
        implied: Kind,
        path: &str,
        labels: &[(&str, &str)],
    ) -> Option<Target> {
        self.implicit_while(&Cause::enter_or_count()?, implied, path, labels)
    }

    /// As [`implicit`](Self::implicit), for a caller that has marked the thread busy itself.
    pub(crate) fn implicit_while(
        &self,
        busy: &Busy,
        implied: Kind,
        path: &str,
        labels: &[(&str, &str)],
    ) -> Option<Target> {
        self.try_implicit(implied, path, labels, None)
            .map_err(|error| self.refuse_while(busy, &error))
            .ok()
    }

    /// As [`implicit`](Self::implicit), leaving a refusal to the caller, who must not be busy.
    /// `spelling` is the facade's name, if `path` is not.
    pub(crate) fn try_implicit(
        &self,
        implied: Kind,
        path: &str,
        labels: &[(&str, &str)],
        spelling: Option<Arc<str>>,
    ) -> Result<Target> {
        let (_busy, path) = (Busy::enter(), self.expand(path));
        let name = Name::new(&path, labels).or_else(|error| match self.mimics() {
            true => Name::unlimited(&path, labels),
            false => Err(error),
        })?;
        let description = Description {
            spelling,
            ..Description::default()
        };
        let series = self.series(implied, &name, &description, Origin::Implied);
        series.map(Target::new)
    }

    pub(super) fn series(
        &self,
        requested: Kind,
        name: &Name,
        description: &Description,
        origin: Origin,
    ) -> Result<SeriesRef> {
        let find = || self.0.directory.find(&name.head, &name.values);
        loop {
            if let Some(series) = find() {
                origin.check_kind(series.kind(), requested, name)?;
                self.redescribe(name.path(), description, false);
                return Ok(series);
            }
            // A refusal is worked out without the writers' lock, so a flood of them holds up nobody.
            let (kind, revision) = {
                let state = self.0.state.read();
                (state.admit(requested, name, origin)?, state.revision)
            };
            let made = self.make(kind, name, origin)?;
            let mut writer = self.0.turns.lock();
            // If the path has changed meanwhile, start again: making a series may run user code.
            if find().is_none()
                && (self.revision() == revision
                    || self
                        .state()
                        .admit(requested, name, origin)
                        .is_ok_and(|now| now == kind))
            {
                self.insert(&mut writer, &made, description);
                drop(writer);
                return Ok(made);
            }
        }
    }

    fn change(&self, options: Option<&RegistryOptions>, metrics: Vec<(Kind, Key)>) -> Result<()> {
        let count = metrics.len();
        // Those that were made in vain have left their texts in the directory.
        (self.try_change(options, metrics)).inspect_err(|_| self.draft().sweep(count))
    }

    fn try_change(
        &self,
        options: Option<&RegistryOptions>,
        metrics: Vec<(Kind, Key)>,
    ) -> Result<()> {
        let make = |(kind, mut key): (Kind, Key)| {
            let (name, description) = match options {
                Some(options) => {
                    key.path = options.expand(&key.path).into_owned();
                    key.check()
                }
                None => self.check(key),
            }?;
            Ok((self.make(kind, &name, Origin::Declared)?, description))
        };
        let made = metrics.into_iter().map(make).collect::<Result<Vec<_>>>()?;

        let mut draft = self.draft();
        let state: &mut State = &mut draft.state;
        if let Some(options) = options {
            state.configure(options);
        }
        let (mut added, mut redescribed) = (Vec::new(), Vec::new());
        for (series, description) in &made {
            if state.describe(series.path(), description, false) {
                redescribed.push(series.path());
            }
            state.admit(series.kind(), series.name(), Origin::Declared)?;
            if state.series.get(series.name()).is_none() {
                state.insert(series.clone());
                added.push(series);
            }
        }
        match options {
            Some(_) => state.recut_all(), // a placeholder in a rule may have a new value
            None => redescribed.into_iter().for_each(|path| state.recut(path)),
        }
        self.0.context.set_window(state.options.window);
        (self.0.context.negative_samples).store(state.options.negative_samples, Relaxed);
        draft.publish();
        (added.into_iter()).for_each(|series| self.0.directory.list(series.clone()));
        Ok(())
    }

    /// A series that is in no tree yet. A custom kind runs user code, so no lock may be held.
    fn make(&self, kind: Kind, name: &Name, origin: Origin) -> Result<SeriesRef> {
        let body = match Body::built_in(kind, &self.0.context) {
            Some(body) => body,
            None => {
                let unknown = || Error::UnknownKind {
                    name: kind.name().into(),
                };
                let _user_code = Busy::suspend();
                let metric = (self.state())
                    .kinds
                    .get(kind.name())
                    .ok_or_else(unknown)?
                    .call()
                    .map_err(|fault| {
                        self.fault(name.path(), fault);
                        Error::option(
                            "kind",
                            format!(
                                "{} failed to make {}",
                                Quoted(kind.name()),
                                Quoted(name.path())
                            ),
                        )
                    })?;
                Body::Custom(Instance::new(kind.name(), metric))
            }
        };
        Ok(Series::new(
            self.0.directory.share(name),
            body,
            origin == Origin::Own,
            self.0.context.clone(),
        ))
    }
}
