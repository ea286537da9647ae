//! Starts, flushes and stops everything that works in periods.

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use super::engine::{Engine, Lane};
use super::history::History;
use super::options::{HistoryOptions, PushOptions};
use super::predefined::{Sampler, SamplingLane};
use super::recorder::Recorder;
#[cfg(feature = "statsd")]
use super::statsd::StatsdClient;
use super::worker::Worker;
use crate::error::{Error, Result};
use crate::format::options::check_path;
use crate::key::Key;
use crate::metric::Kind;
use crate::registry::{Registry, RegistryOptions};

/// How long a flush waits for a server that is slow, but not slow enough to time out.
const FLUSH_LIMIT: Duration = Duration::from_secs(60);
/// How long dropping a pusher waits in all, and how much of that gathering the last period gets.
const STOP_LIMIT: Duration = Duration::from_secs(4);
const LAST_PERIOD_LIMIT: Duration = Duration::from_secs(3);

type OpenLane = Box<dyn FnOnce(&Registry) -> Box<dyn Lane> + Send + Sync>;

/// A server that is pushed to.
pub(super) struct Output {
    /// What errors call it.
    pub(super) target: String,
    /// The thread that sends to it.
    pub(super) worker: Worker,
    /// Points that were given up, so that a flush can tell whether it lost any.
    pub(super) dropped: Arc<AtomicU64>,
    /// Makes its lane, at the start.
    pub(super) open_lane: Option<OpenLane>,
}

/// A pusher that can no longer fail to start. Until it does, it reads and sends nothing.
pub(crate) struct PreparedPusher {
    pusher: Pusher,
    history: Option<HistoryOptions>,
    sampler: Sampler,
}

pub(crate) struct Pusher {
    engine: Arc<Engine>,
    /// The engine's thread, if there is anything for it to do.
    ticker: Option<Worker>,
    outputs: Vec<Output>,
    history: Option<History>,
    #[cfg(feature = "statsd")]
    statsd: Option<StatsdClient>,
}

impl Pusher {
    /// Does all that can fail. `settings` are those that the registry is about to be given.
    pub(crate) fn prepare(
        registry: &Registry,
        settings: &RegistryOptions,
        options: PushOptions,
    ) -> Result<PreparedPusher> {
        let PushOptions {
            prefix,
            labels,
            history,
            graphite,
            statsd,
            predefined,
        } = options;
        history.iter().try_for_each(|options| options.validate())?;
        graphite.iter().try_for_each(|options| options.validate())?;
        statsd.iter().try_for_each(|options| options.validate())?;
        let history = history.filter(|options| options.enabled);
        let graphite = graphite.filter(|options| options.enabled);
        let statsd = statsd.filter(|options| options.enabled);
        for (section, wanted, built) in [
            ("graphite", graphite.is_some(), cfg!(feature = "graphite")),
            ("statsd", statsd.is_some(), cfg!(feature = "statsd")),
        ] {
            if wanted && !built {
                let message = format!("needs the Cargo feature `{section}` of oneup-metrics");
                return Err(Error::option(section, message));
            }
        }
        let prefix = settings.expand(prefix.as_deref().unwrap_or_default());
        if !prefix.is_empty() {
            check_path("prefix", &prefix)?;
        }
        #[cfg_attr(
            not(any(feature = "graphite", feature = "statsd")),
            expect(unused_variables)
        )]
        let labels = settings.expand_labels(&labels);
        let sampler = Sampler::prepare(registry, settings, predefined)?;

        let engine = Arc::new(Engine::new(registry));
        let retains = history.is_some() || graphite.is_some();
        let has_work = retains || statsd.is_some() || !sampler.is_empty();
        #[cfg_attr(not(any(feature = "graphite", feature = "statsd")), expect(unused_mut))]
        let mut pusher = Self {
            ticker: has_work
                .then(|| Worker::spawn("oneup-push", engine.clone()))
                .transpose()?,
            outputs: Vec::new(),
            history: retains.then(|| History::new(engine.clone())),
            #[cfg(feature = "statsd")]
            statsd: None,
            engine,
        };
        #[cfg(feature = "graphite")]
        if let Some(options) = graphite {
            let output = super::graphite::prepare(registry, settings, options, &prefix, &labels)?;
            pusher.outputs.push(output);
        }
        #[cfg(feature = "statsd")]
        if let Some(options) = statsd {
            let (output, client) =
                super::statsd::prepare(registry, settings, options, &prefix, &labels)?;
            pusher.outputs.push(output);
            pusher.statsd = Some(client);
        }
        Ok(PreparedPusher {
            pusher,
            history,
            sampler,
        })
    }

    /// Sends the open period and any backlog to every server at once, and waits for them all.
    pub(crate) fn flush(&self) -> Result<()> {
        // Relaxed: the locks that a flush takes order these with the additions that matter.
        let dropped = |output: &Output| output.dropped.load(Ordering::Relaxed);
        let before: Vec<u64> = self.outputs.iter().map(dropped).collect();
        self.engine.flush();
        let tickets: Vec<u64> = self
            .outputs
            .iter()
            .map(|output| output.worker.ask())
            .collect();
        let deadline = Instant::now() + FLUSH_LIMIT;
        let mut result = Ok(());
        for ((output, ticket), before) in self.outputs.iter().zip(tickets).zip(before) {
            let message = match (
                output.worker.outcome(ticket, deadline),
                dropped(output) - before,
            ) {
                (Ok(()), 0) => continue,
                (Ok(()), points) => {
                    format!("{points} points were dropped or may be lost; the log says why")
                }
                (Err(message), _) => message,
            };
            result = result.and(Err(Error::Flush {
                target: output.target.clone(),
                message,
            }));
        }
        result
    }

    pub(crate) fn history(&self) -> Option<&History> {
        self.history.as_ref()
    }

    #[cfg(feature = "statsd")]
    pub(crate) fn statsd(&self) -> Option<&StatsdClient> {
        self.statsd.as_ref()
    }
}

impl Drop for Pusher {
    fn drop(&mut self) {
        let began = Instant::now();
        if let Some(ticker) = &mut self.ticker {
            ticker.stop(began + LAST_PERIOD_LIMIT);
            ticker.join();
        }
        self.outputs
            .iter()
            .for_each(|output| output.worker.stop(began + STOP_LIMIT));
        self.outputs
            .iter_mut()
            .for_each(|output| output.worker.join());
    }
}

impl PreparedPusher {
    /// The predefined metrics that are known in advance.
    pub(crate) fn declarations(&self) -> Vec<(Kind, Key)> {
        self.sampler.declarations()
    }

    pub(crate) fn start(self) -> Pusher {
        let Self {
            mut pusher,
            history,
            sampler,
        } = self;
        let Some(ticker) = &pusher.ticker else {
            return pusher;
        };
        let registry = &pusher.engine.registry;
        let mut lanes: Vec<Box<dyn Lane>> = Vec::new();
        if let Some(options) = history {
            lanes.push(Box::new(Recorder::for_history(registry, &options)));
        }
        let outputs = pusher
            .outputs
            .iter_mut()
            .filter_map(|output| output.open_lane.take());
        lanes.extend(outputs.map(|open_lane| open_lane(registry)));
        if lanes.is_empty() {
            lanes.push(Box::new(SamplingLane::new(registry)));
        }
        pusher.engine.start(lanes, sampler);
        ticker.control.wake();
        pusher
            .outputs
            .iter()
            .for_each(|output| output.worker.control.wake());
        pusher
    }
}

impl fmt::Debug for Pusher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let targets: Vec<&String> = self.outputs.iter().map(|output| &output.target).collect();
        f.debug_struct("Pusher")
            .field("targets", &targets)
            .finish_non_exhaustive()
    }
}
