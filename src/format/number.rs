//! Numbers as every format prints them.

use crate::metric::Value;

/// From here on a whole number is shorter with an exponent. JavaScript draws the same line.
const EXPONENT_FROM: f64 = 1e21;

/// Appends `value`; a whole number has no decimal point.
#[inline]
pub(crate) fn write_value(out: &mut Vec<u8>, value: Value) {
    match value {
        Value::Integer(n) => write_u64(out, n),
        Value::Float(x) => write_f64(out, x),
    }
}

/// Appends `n` in decimal.
#[inline]
pub(crate) fn write_u64(out: &mut Vec<u8>, n: u64) {
    out.extend_from_slice(itoa::Buffer::new().format(n).as_bytes());
}

/// Appends digits that read back as exactly `x`. A whole number below 1e21 has no decimal
/// point, and negative zero is `0`. What is not finite is spelt as in Prometheus.
pub(crate) fn write_f64(out: &mut Vec<u8>, x: f64) {
    if x as i64 as f64 == x && x < i64::MAX as f64 {
        out.extend_from_slice(itoa::Buffer::new().format(x as i64).as_bytes());
    } else if (i64::MAX as f64..EXPONENT_FROM).contains(&x.abs()) {
        out.extend_from_slice(itoa::Buffer::new().format(x as i128).as_bytes());
    } else if x.is_finite() {
        out.extend_from_slice(zmij::Buffer::new().format_finite(x).as_bytes());
    } else if x.is_nan() {
        out.extend_from_slice(b"NaN");
    } else {
        out.extend_from_slice(if x > 0.0 { b"+Inf" } else { b"-Inf" });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn printed(x: f64) -> String {
        let mut out = Vec::new();
        write_f64(&mut out, x);
        String::from_utf8(out).unwrap()
    }

    #[test]
    fn whole_numbers_have_no_point() {
        assert_eq!(printed(-0.0), "0");
        assert_eq!(printed(-3.0), "-3");
        assert_eq!(printed(1e16), "10000000000000000");
        assert_eq!(printed(2f64.powi(63)), "9223372036854775808");
        assert_eq!(printed(-1e20), "-100000000000000000000");
    }

    #[test]
    fn what_is_not_finite_is_spelt_as_in_prometheus() {
        assert_eq!(
            [f64::NAN, f64::INFINITY, f64::NEG_INFINITY].map(printed),
            ["NaN", "+Inf", "-Inf"]
        );
    }

    #[test]
    fn every_finite_number_reads_back_exactly() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let x = f64::from_bits(rng.u64(..));
            if x.is_finite() {
                assert_eq!(printed(x).parse::<f64>(), Ok(x));
            }
        }
    }
}
