//! The settings of the history, the two pushers and predefined metrics.

use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::format::options::{blank_placeholders, check_path};
use crate::format::push::protocol::StatsdProtocol;
use crate::key::validate_path;
use crate::metric::Kind;

const DEFAULT_PERIOD: Duration = Duration::from_secs(10);
const DEFAULT_GENERATION: usize = 30;
const DEFAULT_MAX_BYTES: usize = 64 << 20;
const MIN_MAX_BYTES: usize = 1024;

/// Settings of a [`History`](super::History) that is kept for the program itself: `[history]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct HistoryOptions {
    /// With `false`, it is as if the section were absent. Default: `true`.
    pub enabled: bool,
    /// The length of a period. Default: 10 s.
    pub period: Duration,
    /// How many closed periods are kept; 0 sets no limit by age. Default: 30.
    pub generation: usize,
    /// The most memory that kept periods may take. Default: 64 MiB.
    pub max_bytes: usize,
}

impl Default for HistoryOptions {
    fn default() -> Self {
        Self {
            enabled: true,
            period: DEFAULT_PERIOD,
            generation: DEFAULT_GENERATION,
            max_bytes: DEFAULT_MAX_BYTES,
        }
    }
}

impl HistoryOptions {
    pub(crate) fn validate(&self) -> Result<()> {
        check_duration("history.period", self.period)?;
        check_max_bytes("history.max_bytes", self.max_bytes)
    }
}

/// What Graphite is sent for a counter or a meter.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CounterMode {
    /// What was counted in each period.
    #[default]
    Sum,
    /// The running total at the end of each period.
    Total,
}

impl fmt::Display for CounterMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Sum => "sum",
            Self::Total => "total",
        })
    }
}

impl FromStr for CounterMode {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.trim().to_ascii_lowercase().as_str() {
            "sum" => Ok(Self::Sum),
            "total" => Ok(Self::Total),
            _ => Err(Error::option(
                "graphite.counters",
                format!("expected \"sum\" or \"total\", found {text:?}"),
            )),
        }
    }
}

/// What a pusher makes of the first reading of a running total that is kept outside the library:
/// a source's, or one given to the facade's `absolute`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FirstTotal {
    /// It is sent whole, as the growth of one period. That suits a total that starts with the process.
    #[default]
    Growth,
    /// Only what comes on top of it is sent, so that a restart is no spike.
    Baseline,
}

/// Settings of the Graphite pusher: `[graphite]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct GraphiteOptions {
    /// With `false`, nothing is kept or sent. Default: `true`.
    pub enabled: bool,
    /// The server's name or address. Default: `127.0.0.1`.
    pub host: String,
    /// The port of carbon's plaintext receiver. Default: 2003.
    pub port: u16,
    /// The length of a period. Sums are right only if it is at least the step of carbon's
    /// finest retention. Default: 10 s.
    pub period: Duration,
    /// How many periods are kept while they cannot be sent; 0 sets no limit by age. Default: 30.
    pub generation: usize,
    /// The most memory that kept periods may take. Default: 64 MiB.
    pub max_bytes: usize,
    /// Whether counters and meters go as sums or as running totals. Default: sums.
    pub counters: CounterMode,
    /// Whether the first reading of an outside total counts. Default: it does.
    pub first_total: FirstTotal,
    /// With `false`, each count is sent at most once, for a server that adds what it gets, as
    /// carbon-aggregator does. Default: `true`.
    pub resend: bool,
    /// Leaves out counters, meters, histograms and timers that recorded nothing in a period.
    /// Default: `false`.
    pub skip_idle: bool,
    /// If any are given, only paths under these prefixes are sent.
    pub include: Vec<String>,
    /// Paths under these prefixes are not sent, even if `include` covers them.
    pub exclude: Vec<String>,
    /// If any are given, only these fields of histograms, timers and custom kinds are sent.
    /// `p99` also selects a timer's `p99_ms`, and any quantile may be named.
    pub fields: Vec<String>,
    /// How long resolving the name, and connecting to each address, may take. Default: 5 s.
    pub connect_timeout: Duration,
    /// How long the server may take to accept 64 KiB, and on Linux to acknowledge them. Default: 10 s.
    pub write_timeout: Duration,
}

impl Default for GraphiteOptions {
    fn default() -> Self {
        Self {
            enabled: true,
            host: "127.0.0.1".to_owned(),
            port: 2003,
            period: DEFAULT_PERIOD,
            generation: DEFAULT_GENERATION,
            max_bytes: DEFAULT_MAX_BYTES,
            counters: CounterMode::Sum,
            first_total: FirstTotal::Growth,
            resend: true,
            skip_idle: false,
            include: Vec::new(),
            exclude: Vec::new(),
            fields: Vec::new(),
            connect_timeout: Duration::from_secs(5),
            write_timeout: Duration::from_secs(10),
        }
    }
}

impl GraphiteOptions {
    pub(crate) fn validate(&self) -> Result<()> {
        check_server("graphite", &self.host, self.port)?;
        check_duration("graphite.period", self.period)?;
        check_duration("graphite.connect_timeout", self.connect_timeout)?;
        check_duration("graphite.write_timeout", self.write_timeout)?;
        check_max_bytes("graphite.max_bytes", self.max_bytes)?;
        check_filters("graphite", &self.include, &self.exclude, &self.fields)
    }
}

/// Settings of the StatsD pusher and of the direct client: `[statsd]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct StatsdOptions {
    /// With `false`, nothing is sent. Default: `true`.
    pub enabled: bool,
    /// The server's name or address, or `unix:///path` for a Unix datagram socket. Default:
    /// `127.0.0.1`.
    pub host: String,
    /// The server's UDP port. Default: 8125.
    pub port: u16,
    /// The server's dialect. Default: `statsd`.
    pub protocol: StatsdProtocol,
    /// How often the registry is pushed. Default: 10 s.
    pub period: Duration,
    /// The most bytes in one datagram, from 64 to 65,507. Default: 1,432.
    pub max_datagram: usize,
    /// Sends histograms and timers as weighted distributions instead of statistics. Needs
    /// `dogstatsd`. Default: `false`.
    pub distributions: bool,
    /// Whether the first reading of an outside total counts. Default: it does.
    pub first_total: FirstTotal,
    /// Leaves out counters, meters, histograms and timers that recorded nothing in a period.
    /// Default: `false`.
    pub skip_idle: bool,
    /// If any are given, only paths under these prefixes are pushed.
    pub include: Vec<String>,
    /// Paths under these prefixes are not pushed, even if `include` covers them.
    pub exclude: Vec<String>,
    /// If any are given, only these fields of histograms, timers and custom kinds are pushed.
    /// `p99` also selects a timer's `p99_ms`, and any quantile may be named.
    pub fields: Vec<String>,
}

impl Default for StatsdOptions {
    fn default() -> Self {
        Self {
            enabled: true,
            host: "127.0.0.1".to_owned(),
            port: 8125,
            protocol: StatsdProtocol::Statsd,
            period: DEFAULT_PERIOD,
            max_datagram: 1432,
            distributions: false,
            first_total: FirstTotal::Growth,
            skip_idle: false,
            include: Vec::new(),
            exclude: Vec::new(),
            fields: Vec::new(),
        }
    }
}

impl StatsdOptions {
    pub(crate) fn validate(&self) -> Result<()> {
        match unix_path(&self.host) {
            Some(path) => check_socket_path(path)?,
            None => check_server("statsd", &self.host, self.port)?,
        }
        check_duration("statsd.period", self.period)?;
        if !(64..=65_507).contains(&self.max_datagram) {
            let message = format!("expected 64 to 65507 bytes, found {}", self.max_datagram);
            return Err(Error::option("statsd.max_datagram", message));
        }
        if self.distributions && self.protocol != StatsdProtocol::Dogstatsd {
            let message = format!(
                "needs the protocol \"dogstatsd\", not \"{}\"",
                self.protocol
            );
            return Err(Error::option("statsd.distributions", message));
        }
        check_filters("statsd", &self.include, &self.exclude, &self.fields)
    }
}

/// A metric that is sampled from a source each period: one `[[predefined]]`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Predefined {
    /// Where the metric goes. `%node%` and the `[inline]` pairs are replaced.
    pub path: String,
    /// `memory`, `threads`, `descriptors`, `cpu_time`, or a name that was given to
    /// [`Registry::register_source`](crate::Registry::register_source).
    pub source: String,
    /// Which value to take from a source that has several. Without it each becomes a metric
    /// of its own, at `path.field`.
    pub field: Option<String>,
    /// A gauge takes the value as it is; a counter or a meter takes it as a running total.
    /// Default: gauge.
    pub kind: Kind,
}

impl Predefined {
    /// A gauge at `path` that takes all of `source`.
    pub fn new(path: impl Into<String>, source: impl Into<String>) -> Self {
        Self {
            path: path.into(),
            source: source.into(),
            field: None,
            kind: Kind::Gauge,
        }
    }

    /// Takes only this field of the source.
    #[must_use]
    pub fn field(mut self, field: impl Into<String>) -> Self {
        self.field = Some(field.into());
        self
    }

    /// Sets the kind: a gauge, a counter or a meter.
    #[must_use]
    pub fn kind(mut self, kind: Kind) -> Self {
        self.kind = kind;
        self
    }
}

/// Everything that a [`Pusher`](super::Pusher) is made from.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct PushOptions {
    pub(crate) prefix: Option<String>,
    pub(crate) labels: BTreeMap<String, String>,
    pub(crate) history: Option<HistoryOptions>,
    pub(crate) graphite: Option<GraphiteOptions>,
    pub(crate) statsd: Option<StatsdOptions>,
    pub(crate) predefined: Vec<Predefined>,
}

fn check_duration(key: &str, duration: Duration) -> Result<()> {
    let allowed = Duration::from_millis(1)..=Duration::from_secs(366 * 86_400);
    if allowed.contains(&duration) {
        return Ok(());
    }
    Err(Error::option(
        key,
        format!("expected 1 ms to 366 days, found {duration:?}"),
    ))
}

fn check_max_bytes(key: &str, bytes: usize) -> Result<()> {
    if bytes >= MIN_MAX_BYTES {
        return Ok(());
    }
    Err(Error::option(
        key,
        format!("expected at least {MIN_MAX_BYTES} bytes, found {bytes}"),
    ))
}

/// The address that `host` spells out, with or without the brackets of IPv6.
pub(super) fn literal_address(host: &str) -> Option<IpAddr> {
    let inner = host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'));
    inner.unwrap_or(host).parse().ok()
}

/// The path in a `host` of the form `unix:///path`.
pub(super) fn unix_path(host: &str) -> Option<&str> {
    let (scheme, path) = host.split_once("://")?;
    scheme.eq_ignore_ascii_case("unix").then_some(path)
}

fn check_socket_path(path: &str) -> Result<()> {
    #[cfg(unix)]
    let address = std::os::unix::net::SocketAddr::from_pathname(path);
    #[cfg(not(unix))]
    let address = Err::<(), _>("this system has no Unix datagram sockets");
    let fault = match address {
        Err(error) => error.to_string(),
        Ok(_) if !path.starts_with('/') => "it does not start with a slash".into(),
        Ok(_) => return Ok(()),
    };
    let message = format!(
        "expected a socket such as \"unix:///run/dsd.socket\", found the path {path:?}: {fault}"
    );
    Err(Error::option("statsd.host", message))
}

fn check_server(section: &str, host: &str, port: u16) -> Result<()> {
    let in_name = |c: char| c.is_ascii_alphanumeric() || matches!(c, '.' | '-' | '_');
    let is_name = (1..=254).contains(&host.len()) && host.chars().all(in_name);
    if !is_name && literal_address(host).is_none() {
        let or = if section == "statsd" {
            ", or unix:///path"
        } else {
            ""
        };
        return Err(Error::option(
            format!("{section}.host"),
            format!(
                "expected a host name or an IP address with no port or scheme{or}, found {host:?}"
            ),
        ));
    }
    if port == 0 {
        let message = "expected the server's port, from 1 to 65535, found 0";
        return Err(Error::option(format!("{section}.port"), message));
    }
    Ok(())
}

fn check_filters(
    section: &str,
    include: &[String],
    exclude: &[String],
    fields: &[String],
) -> Result<()> {
    for (list, prefixes) in [("include", include), ("exclude", exclude)] {
        for (index, prefix) in prefixes.iter().enumerate() {
            // One with a placeholder is checked once that has been replaced.
            if !prefix.contains('%') {
                check_path(&format!("{section}.{list}[{index}]"), prefix)?;
            }
        }
    }
    match fields
        .iter()
        .position(|field| field.contains('.') || validate_path(&blank_placeholders(field)).is_err())
    {
        Some(index) => Err(Error::option(
            format!("{section}.fields[{index}]"),
            format!(
                "expected a field's name, such as \"p99\", found {:?}",
                fields[index]
            ),
        )),
        None => Ok(()),
    }
}
