//! The exporter's builder. `published/` compares its pages with the exporter's own.

use std::num::NonZeroU32;
use std::time::Duration;

use oneup_metrics::bridge::exporter::{BuildError, Matcher, PrometheusBuilder, PrometheusRecorder};
use oneup_metrics::{Format, ManualClock, Registry};

use super::facade::{Label, counter, gauge, histogram, with_local_recorder};
use super::util::MetricKindMask;

fn on_manual_clock(builder: PrometheusBuilder) -> (ManualClock, PrometheusRecorder) {
    let clock = ManualClock::new();
    let recorder = builder.build_recorder_on(&Registry::with_clock(&clock));
    (clock, recorder)
}

fn lines(recorder: &PrometheusRecorder) -> Vec<String> {
    let page = recorder.handle().render();
    let lines = page.lines().filter(|line| !line.starts_with('#'));
    lines.map(String::from).collect()
}

#[test]
fn a_summary_covers_its_buckets_and_then_reads_zero() {
    let builder = PrometheusBuilder::new().set_quantiles(&[0.9]).unwrap();
    let builder = builder
        .set_bucket_duration(Duration::from_secs(60))
        .unwrap();
    let (clock, recorder) = on_manual_clock(builder.set_bucket_count(NonZeroU32::new(2).unwrap()));
    with_local_recorder(&recorder, || [-10, 1000].map(|x| histogram!("h").record(x)));
    clock.advance(Duration::from_secs(99));
    assert_eq!(
        lines(&recorder),
        ["h{quantile=\"0.9\"} -10", "h_sum 990", "h_count 2"]
    );
    clock.advance(Duration::from_secs(41));
    assert_eq!(
        lines(&recorder),
        ["h{quantile=\"0.9\"} 0", "h_sum 990", "h_count 2"]
    );
}

#[test]
fn idle_series_of_the_masked_kinds_go_although_held_and_come_back_from_zero() {
    let idle = Some(Duration::from_secs(10));
    let mask = MetricKindMask::COUNTER | MetricKindMask::HISTOGRAM;
    let (clock, recorder) = on_manual_clock(PrometheusBuilder::new().idle_timeout(mask, idle));
    let [held, busy] = with_local_recorder(&recorder, || {
        gauge!("level").set(1);
        histogram!("sizes").record(1);
        [counter!("held:one"), counter!("busy")]
    });
    held.increment(5);
    for _ in 0..3 {
        busy.increment(1);
        clock.advance(Duration::from_secs(6));
    }
    assert_eq!(lines(&recorder), ["busy 3", "level 1", "oneup_expired 2"]);
    held.increment(1);
    assert_eq!(lines(&recorder)[1], "held:one 1");
}

#[test]
fn none_of_our_limits_drops_what_the_exporter_keeps() {
    let bounds = Vec::from_iter((0..1500).map(f64::from));
    let builder = PrometheusBuilder::new().set_buckets(&bounds).unwrap();
    let recorder = builder
        .set_quantiles(&[0.01 / 3.0])
        .unwrap()
        .build_recorder();
    let long = "x".repeat(5000);
    with_local_recorder(&recorder, || {
        let labels = Vec::from_iter((0..40).map(|n| Label::new(format!("l{n}"), long.clone())));
        counter!(long.clone(), labels).increment(1);
        gauge!("oneup.level").set(2);
        counter!("both").increment(3);
        histogram!("both").record(4);
    });
    let lines = lines(&recorder);
    assert_eq!(lines.len(), 3 + 1503);
    assert!(lines.iter().any(|line| line.matches(&long).count() == 41));
    for line in ["oneup_level 2", "both 3", "both_sum 4"] {
        assert!(lines.contains(&line.into()), "{line}");
    }
    let registry = recorder.handle().registry().clone();
    assert_eq!(registry.options().max_series, usize::MAX);
    drop(registry.start(Default::default()).unwrap());
    assert_eq!(self::lines(&recorder), lines);
}

#[test]
fn a_suffix_that_a_name_ends_in_is_not_repeated_and_costs_the_type_in_openmetrics() {
    let recorder = PrometheusBuilder::new()
        .set_quantiles(&[1.0])
        .unwrap()
        .build_recorder();
    with_local_recorder(&recorder, || histogram!("batch_count").record(7));
    let lines = "batch_count{quantile=\"1\"} 7\nbatch_count_sum 7\nbatch_count 1\n";
    assert_eq!(
        recorder.handle().render(),
        format!("# TYPE batch_count summary\n{lines}")
    );
    let mut open = Vec::new();
    (recorder
        .handle()
        .registry()
        .render(Format::OpenMetrics, "", &mut open))
    .unwrap();
    assert_eq!(
        String::from_utf8(open).unwrap(),
        "# TYPE batch_count unknown\nbatch_count{quantile=\"1\"} 7\nbatch_count 1\n\
         # TYPE batch_count_sum unknown\nbatch_count_sum 7\n# EOF\n"
    );
}

#[test]
fn settings_that_the_exporter_refuses_are_refused() {
    let new = PrometheusBuilder::new;
    let matcher = Matcher::Full("x".into());
    for result in [
        new().set_buckets(&[]),
        new().set_quantiles(&[]),
        new().set_buckets_for_metric(matcher, &[]),
    ] {
        assert!(matches!(result, Err(BuildError::EmptyBucketsOrQuantiles)));
    }
    assert!(matches!(
        new().set_bucket_duration(Duration::ZERO),
        Err(BuildError::ZeroBucketDuration)
    ));
}

#[test]
fn odd_settings_that_the_exporter_takes_give_a_valid_page() {
    let bounds = [5.0, f64::INFINITY, 1.0, f64::NAN, 1.0, f64::NEG_INFINITY];
    let recorder = (PrometheusBuilder::new().set_buckets(&bounds).unwrap())
        .set_bucket_duration(Duration::MAX)
        .unwrap()
        .upkeep_timeout(Duration::MAX)
        .idle_timeout(MetricKindMask::ALL, Some(Duration::MAX))
        .add_global_label("", "x")
        .build_recorder();
    with_local_recorder(&recorder, || histogram!("h").record(2));
    recorder.handle().run_upkeep();
    let buckets =
        ["1\"} 0", "5\"} 1", "+Inf\"} 1"].map(|end| format!("h_bucket{{_=\"x\",le=\"{end}"));
    assert_eq!(lines(&recorder)[..3], buckets);
}

#[test]
fn a_names_second_kind_keeps_its_series_when_the_first_has_gone() {
    let recorder = PrometheusBuilder::new().build_recorder();
    with_local_recorder(&recorder, || {
        gauge!("x").set(1);
        counter!("x", "a" => "1", "b" => "2").increment(15);
        counter!("counter:x", "a" => "1", "b" => "2").increment(7);
        assert_eq!(recorder.handle().registry().remove("x"), 1);
        counter!("x", "b" => "2", "a" => "1").increment(100);
    });
    let mut lines = lines(&recorder);
    lines.sort();
    assert_eq!(
        lines,
        ["counter:x{a=\"1\",b=\"2\"} 7", "x{a=\"1\",b=\"2\"} 115"]
    );
}
