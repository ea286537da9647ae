//! Units of measure.

/// What a metric's values measure. A timer needs none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Unit {
    /// Things, with no dimension.
    Count,
    /// Hundredths of a whole.
    Percent,
    /// A share of a whole, where 1 is all of it.
    Ratio,
    /// Seconds.
    Seconds,
    /// Thousandths of a second.
    Milliseconds,
    /// Millionths of a second.
    Microseconds,
    /// Billionths of a second.
    Nanoseconds,
    /// Bytes.
    Bytes,
    /// 2^10 bytes.
    Kibibytes,
    /// 2^20 bytes.
    Mebibytes,
    /// 2^30 bytes.
    Gibibytes,
    /// 2^40 bytes.
    Tebibytes,
    /// Bits a second.
    BitsPerSecond,
    /// 10^3 bits a second.
    KilobitsPerSecond,
    /// 10^6 bits a second.
    MegabitsPerSecond,
    /// 10^9 bits a second.
    GigabitsPerSecond,
    /// 10^12 bits a second.
    TerabitsPerSecond,
    /// Things a second.
    CountPerSecond,
}

impl Unit {
    /// The unit's name in snake case, as JSON gives it.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Count => "count",
            Self::Percent => "percent",
            Self::Ratio => "ratio",
            Self::Seconds => "seconds",
            Self::Milliseconds => "milliseconds",
            Self::Microseconds => "microseconds",
            Self::Nanoseconds => "nanoseconds",
            Self::Bytes => "bytes",
            Self::Kibibytes => "kibibytes",
            Self::Mebibytes => "mebibytes",
            Self::Gibibytes => "gibibytes",
            Self::Tebibytes => "tebibytes",
            Self::BitsPerSecond => "bits_per_second",
            Self::KilobitsPerSecond => "kilobits_per_second",
            Self::MegabitsPerSecond => "megabits_per_second",
            Self::GigabitsPerSecond => "gigabits_per_second",
            Self::TerabitsPerSecond => "terabits_per_second",
            Self::CountPerSecond => "count_per_second",
        }
    }
}
