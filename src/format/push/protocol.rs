//! The StatsD dialects.

use std::fmt;
use std::str::FromStr;

use crate::error::Error;

/// The dialect that a StatsD server speaks.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StatsdProtocol {
    /// Etsy's protocol. It has no tags, so labels become segments of the name.
    #[default]
    Statsd,
    /// Datadog's extension, with tags and distributions.
    Dogstatsd,
    /// Chef's Erlang server: a length header, whole numbers only, and no gauges.
    Estatsd,
}

impl fmt::Display for StatsdProtocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Statsd => "statsd",
            Self::Dogstatsd => "dogstatsd",
            Self::Estatsd => "estatsd",
        })
    }
}

impl FromStr for StatsdProtocol {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        match text.trim().to_ascii_lowercase().as_str() {
            "statsd" => Ok(Self::Statsd),
            "dogstatsd" => Ok(Self::Dogstatsd),
            "estatsd" => Ok(Self::Estatsd),
            _ => Err(Error::option(
                "statsd.protocol",
                format!("expected \"statsd\", \"dogstatsd\" or \"estatsd\", found {text:?}"),
            )),
        }
    }
}
