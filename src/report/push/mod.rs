//! Periods, their history, and pushing them to Graphite and StatsD.
//!
//! Each output is a lane with a schedule of its own. One thread (`engine`) ends the periods of
//! all lanes and touches no socket; each server has another thread that only sends.

mod collect;
mod engine;
mod filter;
#[cfg(feature = "graphite")]
mod graphite;
mod history;
#[cfg(any(feature = "graphite", feature = "statsd"))]
mod namer;
mod options;
mod page;
mod predefined;
mod pusher;
mod recorder;
#[cfg(any(feature = "graphite", feature = "statsd"))]
mod resolve;
mod schedule;
mod sources;
#[cfg(feature = "statsd")]
mod statsd;
mod store;
mod worker;

use super::lock;

pub use history::{History, Point};
pub(crate) use options::PushOptions;
pub use options::{
    CounterMode, FirstTotal, GraphiteOptions, HistoryOptions, Predefined, StatsdOptions,
};
pub(crate) use pusher::Pusher;
pub use sources::SourceValue;
#[cfg(feature = "statsd")]
pub use statsd::StatsdClient;

pub use crate::format::push::protocol::StatsdProtocol;
