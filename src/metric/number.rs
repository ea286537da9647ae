//! What users may pass as an amount or a sample, and the updates that they become.

use std::time::Duration;

use super::{Cause, Kind};

pub(crate) use sealed::Raw;

mod sealed {
    /// A sample with its type erased. Inlining removes the match on it.
    #[derive(Clone, Copy, Debug)]
    pub enum Raw {
        Whole(u64),
        Real(f64),
        Span(std::time::Duration),
    }

    pub trait Sealed: Copy {
        fn raw(self) -> Raw;
    }
}

/// What [`record!`](crate::record) takes: a [`Number`] for a histogram, or a `Duration` for a timer.
pub trait Sample: sealed::Sealed {}

/// Any primitive integer or float.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not a primitive integer or float",
    note = "a `Duration` is recorded in a `Timer`"
)]
pub trait Number: Sample {}

/// Any primitive integer.
pub trait Integer: Number {}

macro_rules! numbers {
    ($($type:ty),* => |$x:ident| $raw:expr; $traits:tt) => {$(
        impl sealed::Sealed for $type {
            #[inline(always)]
            #[allow(clippy::useless_conversion, clippy::unnecessary_fallible_conversions, reason = "one body for all widths")]
            fn raw(self) -> Raw {
                let $x = self;
                $raw
            }
        }
        numbers!($type: $traits);
    )*};
    ($type:ty: [$($trait:ident),*]) => {$(impl $trait for $type {})*};
}

numbers!(u8, u16, u32, u64, u128, usize, i8, i16, i32, i64, i128, isize
    => |n| TryFrom::try_from(n).map_or(Raw::Real(n as f64), Raw::Whole); [Sample, Number, Integer]);
numbers!(f32 => |x| Raw::Real(x.into()); [Sample, Number]);
numbers!(f64 => |x| Raw::Real(x); [Sample, Number]);
numbers!(Duration => |span| Raw::Span(span); [Sample]);

impl<T: Sample> sealed::Sealed for &T {
    #[inline(always)]
    fn raw(self) -> Raw {
        (*self).raw()
    }
}
impl<T: Sample> Sample for &T {}
impl<T: Number> Number for &T {}
impl<T: Integer> Integer for &T {}

impl Raw {
    #[inline(always)]
    pub(crate) fn of(sample: impl Sample) -> Self {
        sample.raw()
    }

    /// A duration counts in seconds.
    #[inline(always)]
    pub(crate) fn as_f64(self) -> f64 {
        match self {
            Self::Whole(n) => n as f64,
            Self::Real(x) => x,
            Self::Span(span) => span.as_secs_f64(),
        }
    }
}

/// One call of `increment!`, `record!` or `set!`.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Update {
    Add(Raw),
    Record(Raw),
    Set(Raw),
}

/// An [`Update`] in two registers. Passed as it is, the enum would be written to the stack before
/// the hot path, for the sake of a cold call that is not made.
#[derive(Clone, Copy)]
pub(crate) struct Packed(u64, u64);

impl Packed {
    #[inline(always)]
    pub(crate) fn unpack(self) -> Update {
        let Self(tags, bits) = self;
        let raw = match tags >> 2 & 3 {
            0 => Raw::Whole(bits),
            1 => Raw::Real(f64::from_bits(bits)),
            _ => Raw::Span(Duration::new(bits, (tags >> 4) as u32)),
        };
        match tags & 3 {
            0 => Update::Add(raw),
            1 => Update::Record(raw),
            _ => Update::Set(raw),
        }
    }
}

impl Update {
    #[inline(always)]
    pub(crate) fn pack(self) -> Packed {
        let (operation, raw) = match self {
            Self::Add(raw) => (0, raw),
            Self::Record(raw) => (1, raw),
            Self::Set(raw) => (2, raw),
        };
        let (form, bits) = match raw {
            Raw::Whole(n) => (0, n),
            Raw::Real(x) => (1, x.to_bits()),
            Raw::Span(span) => (2 | u64::from(span.subsec_nanos()) << 2, span.as_secs()),
        };
        Packed(operation | form << 2, bits)
    }

    /// The kind that this update creates at an unknown path.
    pub(crate) fn implied_kind(self) -> Kind {
        match self {
            Self::Add(_) => Kind::Counter,
            Self::Record(Raw::Span(_)) => Kind::Timer,
            Self::Record(_) => Kind::Histogram,
            Self::Set(_) => Kind::Gauge,
        }
    }

    pub(super) fn raw(self) -> Raw {
        let (Self::Add(raw) | Self::Record(raw) | Self::Set(raw)) = self;
        raw
    }
}

pub(super) fn finite(x: f64) -> Result<f64, Cause> {
    if x.is_finite() {
        Ok(x)
    } else {
        Err(Cause::NotFinite)
    }
}
