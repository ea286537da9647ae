//! Buckets and summaries.

use std::time::Duration;

use oneup_metrics::{HistogramExport, Key, ManualClock, Registry, Unit};

use crate::exposition::parse;
use crate::support::{configure, exporting, quiet, samples};

fn with_rules<const N: usize>(rules: [HistogramExport; N]) -> Registry {
    exporting(|options| options.prometheus.histograms.extend(rules))
}

/// Each bucket's `le` and count.
fn buckets(registry: &Registry, prefix: &str) -> Vec<(String, f64)> {
    let samples = samples(registry, prefix)
        .into_iter()
        .map(|line| parse(&line));
    samples
        .filter_map(|mut sample| Some((sample.labels.remove("le")?, sample.value)))
        .collect()
}

fn counts(registry: &Registry) -> Vec<u64> {
    Vec::from_iter(buckets(registry, "").iter().map(|bucket| bucket.1 as u64))
}

fn bounds(registry: &Registry, prefix: &str) -> String {
    buckets(registry, prefix)
        .into_iter()
        .map(|(le, _)| le)
        .collect::<Vec<_>>()
        .join(" ")
}

#[test]
fn a_timer_exports_cumulative_buckets_in_seconds() {
    let registry = with_rules([HistogramExport::new("db").buckets([0.25, 1.0, f64::INFINITY])]);
    let timer = registry
        .timer(Key::new("db.query_ms").label("op", "get"))
        .unwrap();
    [250, 500, 2000]
        .map(Duration::from_millis)
        .into_iter()
        .for_each(|time| timer.record(time));
    let expected = [
        r#"db_query_seconds_bucket{op="get",le="0.25"} 1"#,
        r#"db_query_seconds_bucket{op="get",le="1.0"} 2"#,
        r#"db_query_seconds_bucket{op="get",le="+Inf"} 3"#,
        r#"db_query_seconds_sum{op="get"} 2.75"#,
        r#"db_query_seconds_count{op="get"} 3"#,
    ];
    assert_eq!(samples(&registry, ""), expected);
}

#[test]
fn the_default_bounds_depend_on_the_unit_alone() {
    let registry = quiet();
    registry.timer("timer").unwrap();
    registry.histogram("wait_seconds").unwrap().record(1e9);
    registry
        .histogram(Key::new("lag").unit(Unit::Milliseconds))
        .unwrap();
    registry
        .histogram(Key::new("body").unit(Unit::Bytes))
        .unwrap();
    registry.histogram("hit_ratio").unwrap();
    registry.histogram("plain").unwrap();
    let small =
        "0.0001 0.00025 0.0005 0.001 0.0025 0.005 0.01 0.025 0.05 0.1 0.25 0.5 1.0 2.5 5.0 10.0";
    for path in ["timer", "wait_seconds", "lag"] {
        assert_eq!(
            bounds(&registry, path),
            format!("{small} 30.0 60.0 300.0 +Inf")
        );
    }
    assert_eq!(
        bounds(&registry, "body"),
        "16.0 64.0 256.0 1024.0 4096.0 16384.0 65536.0 262144.0 1.048576e+06 4.194304e+06 1.6777216e+07 \
         6.7108864e+07 2.68435456e+08 1.073741824e+09 4.294967296e+09 +Inf"
    );
    assert_eq!(
        bounds(&registry, "hit_ratio"),
        "0.01 0.05 0.1 0.2 0.3 0.4 0.5 0.6 0.7 0.8 0.9 0.95 0.99 1.0 +Inf"
    );
    assert_eq!(
        bounds(&registry, "plain"),
        format!(
            "0.0 {small} 25.0 50.0 100.0 250.0 500.0 1000.0 2500.0 5000.0 10000.0 25000.0 50000.0 100000.0 \
             250000.0 500000.0 1e+06 2.5e+06 5e+06 1e+07 1e+08 1e+09 +Inf"
        )
    );
}

#[test]
fn the_longest_prefix_sets_the_bounds() {
    let rule = HistogramExport::new;
    let registry = with_rules([
        rule("").buckets([1.0]),
        rule("a.b").buckets([3.0]),
        rule("a").buckets([2.0]),
    ]);
    for (path, expected) in [
        ("ab", "1.0 +Inf"),
        ("a.bc", "2.0 +Inf"),
        ("a.b.c", "3.0 +Inf"),
    ] {
        registry.histogram(path).unwrap();
        assert_eq!(bounds(&registry, path), expected);
    }
}

#[test]
fn a_sample_equal_to_a_bound_is_in_it_and_one_a_nanosecond_above_is_not() {
    let mut rng = fastrand::Rng::with_seed(9);
    let random: Vec<u64> = (0..300)
        .map(|_| 10f64.powf(2.0 + rng.f64() * 10.0) as u64)
        .collect();
    let edges = (7..40)
        .map(|power| 1 << power)
        .chain((1..100).map(|n| n * 1_000_000));
    for nanos in edges.chain(random) {
        let seconds = nanos as f64 / 1e9;
        let registry = with_rules([HistogramExport::new("").buckets([seconds])]);
        let (timer, plain) = (
            registry.timer("t").unwrap(),
            registry.histogram("h").unwrap(),
        );
        let millis = registry.histogram("m_ms").unwrap();
        for nanos in [nanos, nanos + 1] {
            timer.record(Duration::from_nanos(nanos));
            plain.record(nanos as f64 / 1e9);
            millis.record(nanos as f64 / 1e6);
        }
        assert_eq!(counts(&registry), [1, 2, 1, 2, 1, 2], "at {seconds} s");
    }
}

#[test]
fn a_time_out_just_above_a_default_bound_is_counted_above_it() {
    let registry = quiet();
    let timer = registry.timer("call").unwrap();
    timer.record(Duration::from_secs(1));
    timer.record(Duration::from_millis(1002));
    let buckets = buckets(&registry, "");
    assert!(buckets.contains(&("1.0".into(), 1.0)), "{buckets:?}");
    assert!(buckets.contains(&("2.5".into(), 2.0)), "{buckets:?}");
}

#[test]
fn bounds_that_share_a_fine_bucket_are_exact_across_threads_reads_and_ticks() {
    let clock = ManualClock::new();
    let (registry, bounds) = (
        Registry::with_clock(&clock),
        [990.0, 1000.0, 1000.5, 1003.0],
    );
    configure(&registry, |options| {
        (options.prometheus.histograms).push(HistogramExport::new("").buckets(bounds));
    });
    let (sizes, mut all) = (registry.histogram("h").unwrap(), Vec::new());
    let mut rng = fastrand::Rng::with_seed(3);
    for round in 0..30 {
        let new = [(); 700].map(|()| f64::from(rng.u32(1970..2020)) / 2.0);
        std::thread::scope(|scope| {
            for half in new.chunks(350) {
                scope.spawn(|| half.iter().for_each(|&x| sizes.record(x)));
            }
        });
        all.extend(new);
        clock.advance(Duration::from_secs(rng.u64(..20)));
        let within = |bound| all.iter().filter(|&&x| x <= bound).count() as u64;
        assert_eq!(counts(&registry)[..4], bounds.map(within));
        if round % 7 == 6 {
            registry.reset("");
            all.clear();
        }
    }
}

#[test]
fn an_earlier_sample_is_placed_within_a_64th_and_a_bound_that_stays_stays_exact() {
    let set_bounds = |registry: &Registry, bounds: &[f64]| {
        let rule = HistogramExport::new("").buckets(bounds.to_vec());
        configure(registry, |options| options.prometheus.histograms.push(rule));
    };
    let registry = quiet();
    set_bounds(&registry, &[1001.0]);
    let sizes = registry.histogram("h").unwrap();
    let record = || [1001, 1002, 3001, 3002, 3048].map(|n| sizes.record(n));
    record();
    set_bounds(&registry, &[1001.0, 3001.0]);
    assert_eq!(counts(&registry), [1, 4, 5]);
    record();
    assert_eq!(counts(&registry), [2, 7, 10]);
}

#[test]
fn bounds_follow_a_unit_that_is_described_later() {
    let registry = quiet();
    let lag = registry.histogram("lag").unwrap();
    (registry.describe(Key::new("lag").unit(Unit::Microseconds))).unwrap();
    lag.record(30_000_000);
    lag.record(30_000_001);
    assert!(buckets(&registry, "").contains(&("30.0".into(), 1.0)));
}

#[test]
fn zero_has_a_bucket_and_the_extremes_are_counted() {
    let registry = with_rules([HistogramExport::new("").buckets([0.0, 1.0])]);
    let histogram = registry.histogram("h").unwrap();
    histogram.record(0);
    histogram.record(1e-6);
    histogram.record(u64::MAX);
    assert_eq!(counts(&registry), [1, 2, 3]);
}

#[test]
fn a_summary_has_the_quantiles_of_the_window_and_the_totals_since_the_start() {
    let clock = ManualClock::new();
    let registry = Registry::with_clock(&clock);
    configure(&registry, |options| {
        options
            .prometheus
            .histograms
            .push(HistogramExport::new("t").summary())
    });
    let timer = registry.timer("t").unwrap();
    timer.record(Duration::from_secs(8));
    clock.advance(Duration::from_secs(600));
    assert_eq!(
        samples(&registry, ""),
        ["t_seconds_sum 8", "t_seconds_count 1"]
    );

    timer.record(Duration::from_millis(500));
    let lines = samples(&registry, "");
    assert_eq!(lines[4..], ["t_seconds_sum 8.5", "t_seconds_count 2"]);
    for (sample, quantile) in lines
        .iter()
        .map(|line| parse(line))
        .zip(["0.5", "0.9", "0.99", "0.999"])
    {
        assert_eq!(
            (&*sample.name, &*sample.labels["quantile"]),
            ("t_seconds", quantile)
        );
        assert!((sample.value - 0.5).abs() <= 0.005);
    }
}

#[test]
fn the_buckets_add_up_to_the_count_while_writers_run() {
    let registry = quiet();
    let histogram = registry.histogram("h").unwrap();
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| (0..300_000u32).for_each(|n| histogram.record(n % 5000)));
        while !writer.is_finished() {
            let page = crate::support::page(&registry, oneup_metrics::Format::OpenMetrics, "");
            assert_eq!(
                crate::exposition::count_series(&page, oneup_metrics::Format::OpenMetrics),
                1
            );
        }
    });
    assert_eq!(samples(&registry, "").last().unwrap(), "h_count 300000");
}
