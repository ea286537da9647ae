//! What a counter counts, with its fraction.

use std::ops::Add;

use super::{Cause, Raw, Value};

/// In units of 10^-12. Decimal, so that cents add up exactly, however many there are.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
#[repr(Rust, packed(8))]
pub(crate) struct Amount(pub(super) u128);

const ONE: u64 = 1_000_000_000_000;
/// Where a count wraps.
const WRAP: u128 = (ONE as u128) << 64;

impl Amount {
    pub(crate) const ZERO: Self = Self(0);

    pub(crate) fn of(raw: Raw) -> Result<Self, Cause> {
        match (raw, raw.as_f64()) {
            (Raw::Whole(n), _) => Ok(n.into()),
            (_, x) if (0.0..u64::MAX as f64).contains(&x) => {
                let whole = x as u64;
                // Digits past the fifteenth are the float's own, not the decimal's. Cents always stay.
                let beyond = whole
                    .checked_ilog10()
                    .unwrap_or(0)
                    .saturating_sub(2)
                    .min(10);
                let (steps, step) = (10u64.pow(12 - beyond), 10u64.pow(beyond));
                let fraction = ((x - whole as f64) * steps as f64 + 0.5) as u64 * step;
                Ok(Self::from(whole) + Self(fraction.into()))
            }
            (_, x) if x < 0.0 && x.is_finite() => Err(Cause::Negative),
            _ => Err(Cause::NotFinite),
        }
    }

    /// The whole units, which wrap at 2^64, and the fraction.
    #[inline]
    pub(crate) fn split(self) -> (u64, u64) {
        match u64::try_from(self.0) {
            Ok(small) => (small / ONE, small % ONE), // without the slow 128-bit division
            Err(_) => {
                let whole = self.0 / u128::from(ONE);
                (whole as u64, (self.0 - whole * u128::from(ONE)) as u64)
            }
        }
    }

    pub(crate) fn floor(self) -> Self {
        self.split().0.into()
    }

    /// An integer if it is whole.
    pub(crate) fn value(self) -> Value {
        match self.split() {
            (whole, 0) => Value::Integer(whole),
            // Both numbers are exact in an `f64`, so the quotient is the nearest to the decimal.
            (..9000, _) => Value::Float(self.0 as f64 / ONE as f64),
            (whole, fraction) => Value::Float(whole as f64 + fraction as f64 / ONE as f64),
        }
    }

    pub(crate) fn as_f64(self) -> f64 {
        self.value().as_f64()
    }

    /// The growth from an `earlier` amount, also across a wrap.
    pub(crate) fn since(self, earlier: Self) -> Self {
        let wrapped = || Self((self.0 + WRAP - earlier.0 % WRAP) % WRAP);
        self.0.checked_sub(earlier.0).map_or_else(wrapped, Self)
    }

    /// How much of a running total from outside had been counted when it was `last`. One that has
    /// fallen has started again from zero.
    pub(crate) fn counted_at(self, last: Self) -> Self {
        if self >= last { last } else { Self::ZERO }
    }
}

impl From<u64> for Amount {
    #[inline]
    fn from(whole: u64) -> Self {
        Self(u128::from(whole) * u128::from(ONE))
    }
}

impl Add for Amount {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}
