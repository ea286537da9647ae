//! A number as it is reported.

use std::cmp::Ordering;
use std::fmt;

/// A reported number, always finite. Counts stay integers, so they are exact beyond 2^53.
///
/// Values compare by the number that they stand for, with each other and with `u64` and `f64`.
/// Whole numbers print without a decimal point.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Value {
    /// A count, or another exact whole number.
    Integer(u64),
    /// Any other number.
    Float(f64),
}

/// 2^64, the first whole number that a `u64` cannot hold.
const PAST_U64: f64 = u64::MAX as f64;

impl Value {
    /// The nearest `f64`.
    pub fn as_f64(self) -> f64 {
        match self {
            Self::Integer(n) => n as f64,
            Self::Float(x) => x,
        }
    }

    /// The number, if a `u64` holds it exactly.
    pub fn as_u64(self) -> Option<u64> {
        match self {
            Self::Integer(n) => Some(n),
            Self::Float(x) => {
                ((0.0..PAST_U64).contains(&x) && x.fract() == 0.0).then_some(x as u64)
            }
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Float(a), Self::Float(b)) => a == b,
            _ => self.as_u64() == other.as_u64(),
        }
    }
}

impl PartialEq<u64> for Value {
    fn eq(&self, other: &u64) -> bool {
        *self == Self::Integer(*other)
    }
}

impl PartialEq<f64> for Value {
    fn eq(&self, other: &f64) -> bool {
        *self == Self::Float(*other)
    }
}

impl PartialOrd for Value {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        // Rounding to `f64` keeps the order, except that it can make a tie of large integers.
        let exact = |value: &Self| value.as_u64().map_or(u128::MAX, u128::from);
        Some(
            self.as_f64()
                .partial_cmp(&other.as_f64())?
                .then(exact(self).cmp(&exact(other))),
        )
    }
}

impl PartialOrd<u64> for Value {
    fn partial_cmp(&self, other: &u64) -> Option<Ordering> {
        self.partial_cmp(&Self::Integer(*other))
    }
}

impl PartialOrd<f64> for Value {
    fn partial_cmp(&self, other: &f64) -> Option<Ordering> {
        self.partial_cmp(&Self::Float(*other))
    }
}

impl From<u64> for Value {
    fn from(n: u64) -> Self {
        Self::Integer(n)
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Integer(n) => n.fmt(f),
            Self::Float(x) => (x + 0.0).fmt(f), // adding zero turns -0 into 0
        }
    }
}
