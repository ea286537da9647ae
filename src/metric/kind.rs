//! The names of the kinds.

use std::fmt;

/// What a path holds. All the series of one path are of one kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// A [`Counter`](crate::Counter).
    Counter,
    /// A [`Gauge`](crate::Gauge), stored or read from a callback.
    Gauge,
    /// A [`Meter`](crate::Meter).
    Meter,
    /// A [`Histogram`](crate::Histogram).
    Histogram,
    /// A [`Timer`](crate::Timer).
    Timer,
    /// The kind that [`Registry::register_kind`](crate::Registry::register_kind) gave this name.
    Custom(&'static str),
}

impl Kind {
    pub(crate) const BUILT_IN: [Self; 5] = [
        Self::Counter,
        Self::Gauge,
        Self::Meter,
        Self::Histogram,
        Self::Timer,
    ];

    /// The kind's name, as in the config file and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::Counter => "counter",
            Self::Gauge => "gauge",
            Self::Meter => "meter",
            Self::Histogram => "histogram",
            Self::Timer => "timer",
            Self::Custom(name) => name,
        }
    }

    /// Whether this kind takes the updates that would create an `implied`.
    pub(crate) fn accepts(self, implied: Self) -> bool {
        self == implied
            || matches!(
                (self, implied),
                (Self::Meter, Self::Counter) | (Self::Custom(_), _)
            )
    }

    /// Whether it is reported as named fields rather than as one value.
    pub(crate) fn has_fields(self) -> bool {
        !matches!(self, Self::Counter | Self::Gauge)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}
