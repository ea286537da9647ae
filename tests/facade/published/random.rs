//! Seeded settings and updates, fanned out to the exporter and to us.

use std::num::NonZeroU32;
use std::time::Duration;

use fastrand::Rng;

use super::facade::{self, Label, Unit, counter, gauge, histogram};
use super::util::{MetricKindMask, layers::FanoutBuilder};
use crate::compare::{assert_same_pages, assert_valid_in_openmetrics};

const HEADS: &[&str] = &[
    "", "http_", "http.", "a", "ab", "db::", "2xx", "é", "_", "__", "Pool/", ".", "oneup.",
];
const TAILS: &[&str] = &[
    "",
    "",
    "_total",
    ".total",
    "total",
    "_count",
    "count",
    "_sum",
    "_bucket",
    "_created",
    "_seconds",
    ".seconds",
    "_ms",
    "_bytes",
    "_bits",
    "_ratio",
    "FreePages",
    ":waiting",
    " {id}",
    "z",
    "yz",
    "zz",
    "--0123456789ab",
    "_bytes_total",
    "9w",
];
const LABELS: &[&str] = &[
    "service", "poolName", "a.b", "9th", "ké", "x:y", "_u", "__v", "host", "field",
];
const TEXTS: &[&str] = &[
    "",
    "x",
    "GET /a/{b}",
    "\"q\"",
    "C:\\dir",
    "a\nb",
    "温",
    "50%",
    "a,b=c} 1 #",
];
const BOUNDS: &[f64] = &[
    -1e6, -50.5, -1.0, 0.0, 1e-7, 0.005, 0.1, 1.0, 2.5, 10.0, 777.7, 1e6, 1e21,
];
const QUANTILES: &[f64] = &[
    0.0,
    1e-7,
    0.05,
    0.25,
    1.0 / 3.0,
    0.5,
    0.9,
    0.95,
    0.99999,
    1.0,
];
const UNITS: &[Unit] = &[
    Unit::Count,
    Unit::Percent,
    Unit::Seconds,
    Unit::Milliseconds,
    Unit::Microseconds,
    Unit::Bytes,
    Unit::Kibibytes,
    Unit::MegabitsPerSecond,
    Unit::CountPerSecond,
];

fn pick<T: Copy>(rng: &mut Rng, from: &[T]) -> T {
    from[rng.usize(..from.len())]
}

/// At least one, in order.
fn some<T: Copy>(rng: &mut Rng, from: &[T]) -> Vec<T> {
    let sure = rng.usize(..from.len());
    let chosen = from
        .iter()
        .enumerate()
        .filter(|&(at, _)| at == sure || rng.u8(..3) == 0);
    chosen.map(|(_, one)| *one).collect()
}

/// A name that differs from all those with another `number`, however it is changed for a page.
fn name(rng: &mut Rng, number: usize) -> String {
    format!("{}m{number}m{}", pick(rng, HEADS), pick(rng, TAILS))
}

/// The same source text sets up both builders: only the `use` line differs.
macro_rules! recorder {
    ($seed:expr, $names:expr, $($module:ident)::+) => {{
        use $($module)::+::{Matcher, PrometheusBuilder};

        let (rng, mut builder) = (&mut Rng::with_seed($seed), PrometheusBuilder::new());
        for _ in 0..rng.u8(..14) {
            #[allow(deprecated, reason = "programs still call `set_enable_unit_suffix`")]
            let next = match rng.u8(..14) {
                0 => builder.set_buckets(&some(rng, BOUNDS)),
                1 => builder.set_quantiles(&some(rng, QUANTILES)),
                2 => builder.set_bucket_duration(Duration::from_secs(rng.u64(600..9000))),
                3 => Ok(builder.set_bucket_count(NonZeroU32::new(rng.u32(2..9)).unwrap())),
                4 => Ok(builder.set_enable_unit_suffix(rng.bool())),
                5 => Ok(builder.with_recommended_naming(rng.bool())),
                6 => Ok(builder.idle_timeout(MetricKindMask::ALL, Some(Duration::from_secs(900)))),
                7 => Ok(builder.upkeep_timeout(Duration::from_secs(1))),
                8 | 9 => Ok(builder.add_global_label(pick(rng, LABELS), pick(rng, TEXTS))),
                _ => {
                    let matcher = match rng.u8(..3) {
                        0 => Matcher::Full($names[rng.usize(..$names.len())].clone()),
                        1 => Matcher::Prefix(pick(rng, HEADS).into()),
                        _ => Matcher::Suffix(pick(rng, TAILS).into()),
                    };
                    builder.set_buckets_for_metric(matcher, &some(rng, BOUNDS))
                }
            };
            builder = next.unwrap();
        }
        builder.build_recorder()
    }};
}

/// `tell` is called after a histogram's first sample.
fn update(rng: &mut Rng, kind: u8, name: &str, labels: Vec<Label>, tell: impl Fn()) {
    // The exporter's sketch is exact only over a range of about 700 to 1.
    let size = 10f64.powi(rng.i32(-6..9));
    let number = |rng: &mut Rng| match rng.u8(..6) {
        0 => 0.0,
        1 => size,
        2 => -size * (1.0 + rng.f64() * 99.0),
        _ => size * (1.0 + rng.f64() * 99.0),
    };
    let (name, times) = (name.to_owned(), pick(rng, &[0, 1, 2, 5, 40]));
    match kind {
        0 => {
            let counter = counter!(name, labels);
            (0..times).for_each(|_| match rng.u8(..4) {
                0 => counter.absolute(rng.u64(..1 << 44)),
                _ => counter.increment(rng.u64(..1 << 40)),
            });
        }
        1 => {
            let gauge = gauge!(name, labels);
            (0..times).for_each(|_| match rng.u8(..12) {
                0 => gauge.set(pick(
                    rng,
                    &[f64::NAN, f64::INFINITY, f64::NEG_INFINITY, 1e300],
                )),
                1..4 => gauge.set(number(rng)),
                4..8 => gauge.increment(f64::from(rng.u16(..)) / 4.0),
                _ => gauge.decrement(f64::from(rng.u16(..)) / 4.0),
            });
        }
        _ => {
            let histogram = histogram!(name, labels);
            for time in 0..times {
                histogram.record_many(number(rng), if time > 0 { rng.usize(1..4) } else { 1 });
                if time == 0 {
                    tell();
                }
            }
        }
    }
}

fn describe(rng: &mut Rng, name: &str) {
    for _ in 0..rng.u8(..3) {
        let (unit, help) = (rng.bool().then(|| pick(rng, UNITS)), pick(rng, TEXTS));
        facade::with_recorder(|to| to.describe_gauge(name.to_owned().into(), unit, help.into()));
    }
}

#[test]
fn every_series_of_the_exporter_is_ours_with_the_same_type_and_value() {
    let seeds = std::env::var("ONEUP_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let mut compared = 0;
    for seed in 0..seeds {
        println!("seed {seed}");
        let rng = &mut Rng::with_seed(seed);
        let names = Vec::from_iter((0..30).map(|number| name(rng, number)));
        let theirs = recorder!(seed, names, super::exporter);
        let ours = recorder!(seed, names, oneup_metrics::bridge::exporter);
        let (their_handle, our_handle) = (theirs.handle(), ours.handle());
        let both = FanoutBuilder::default()
            .add_recorder(theirs)
            .add_recorder(ours)
            .build();

        let mut ids = 0..;
        facade::with_local_recorder(&both, || {
            for (number, name) in names.iter().enumerate() {
                describe(rng, name);
                // The first few have relatives, whose names are in each other's way.
                let relatives = (0..3)
                    .filter(|_| number < 4)
                    .map(|_| pick(rng, &["", "_count", "_total"]));
                for suffix in Vec::from_iter(relatives).into_iter().chain([""]) {
                    let kind = rng.u8(..3);
                    for id in ids.by_ref().take(rng.usize(1..4)) {
                        let mut labels =
                            Vec::from_iter((id > 0).then(|| Label::new("id", format!("{id}"))));
                        labels.extend(
                            (0..rng.u8(..3))
                                .map(|_| Label::new(pick(rng, LABELS), pick(rng, TEXTS))),
                        );
                        // The exporter's quantiles leave out early samples that it drains along with the first.
                        update(rng, kind, &format!("{name}{suffix}"), labels, || {
                            their_handle.run_upkeep();
                            our_handle.run_upkeep();
                        });
                    }
                }
                describe(rng, name);
            }
        });
        let shared = |name: &str| (0..4).any(|number| name.contains(&format!("m{number}m")));
        let series = assert_same_pages(&their_handle.render(), &our_handle.render(), shared);
        assert_valid_in_openmetrics(our_handle.registry(), series);
        compared += series;
    }
    println!("{compared} series");
    assert!(compared as u64 > 200 * seeds);
}
