//! What holds for every encoder, on random hostile registries.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use oneup_metrics::{Format, Kind};
use serde_json::{Value, json};

use crate::exposition::{count_series, parse};
use crate::hostile::{self, Metric};
use crate::support::{FORMATS, page, samples};

pub fn is_under(prefix: &str, path: &str) -> bool {
    format!("{path}.").starts_with(&format!("{prefix}."))
}

pub fn prefixes(metrics: &[Metric]) -> BTreeSet<&str> {
    let paths = metrics.iter().map(|metric| metric.path.as_str());
    paths
        .flat_map(|path| {
            path.match_indices('.')
                .map(|(dot, _)| &path[..dot])
                .chain([path])
        })
        .collect()
}

fn series_in<'a>(metrics: impl IntoIterator<Item = &'a Metric>) -> usize {
    metrics.into_iter().map(|metric| metric.series.len()).sum()
}

#[test]
fn prometheus_repeats_no_series_and_loses_none() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let metrics = hostile::metrics(rng, 100);
        let registry = hostile::registry(&hostile::options(rng), &metrics);
        for format in [Format::Prometheus, Format::OpenMetrics] {
            assert_eq!(
                count_series(&page(&registry, format, ""), format),
                series_in(&metrics),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn prometheus_label_values_read_back_unchanged() {
    let rng = &mut Rng::with_seed(3);
    let mut options = hostile::options(rng);
    options.labels.clear();
    options.prometheus.templates.clear();
    let mut metrics = hostile::metrics(rng, 400);
    metrics.retain(|metric| {
        metric.kind == Kind::Gauge && metric.unit.is_none() && !metric.path.ends_with("ms")
    });
    let mut read = BTreeMap::new();
    for mut sample in samples(&hostile::registry(&options, &metrics), "")
        .iter()
        .map(|line| parse(line))
    {
        sample.labels.remove("empty_labels");
        read.insert(
            sample.value as u64,
            BTreeSet::from_iter(sample.labels.into_values()),
        );
    }
    let given = metrics.iter().flat_map(|metric| &metric.series);
    let given: BTreeMap<_, _> = given
        .map(|(labels, &n)| (n, labels.values().cloned().collect()))
        .collect();
    assert!(given.len() > 50);
    assert_eq!(read, given);
}

#[test]
fn prometheus_names_do_not_depend_on_the_prefix_asked_for() {
    for seed in 100..125 {
        let rng = &mut Rng::with_seed(seed);
        let metrics = hostile::metrics(rng, 60);
        let registry = hostile::registry(&hostile::options(rng), &metrics);
        let whole = page(&registry, Format::OpenMetrics, "");
        let whole: BTreeSet<&str> = whole.split('\n').collect();
        for prefix in prefixes(&metrics) {
            let part = page(&registry, Format::OpenMetrics, prefix);
            let inside = metrics
                .iter()
                .filter(|metric| is_under(prefix, &metric.path));
            assert_eq!(count_series(&part, Format::OpenMetrics), series_in(inside));
            for line in part
                .split('\n')
                .filter(|line| !line.starts_with("# HELP") && !line.starts_with("# UNIT"))
            {
                assert!(
                    whole.contains(line),
                    "seed {seed}: {line:?} is only under {prefix}"
                );
            }
        }
    }
}

#[test]
fn no_page_depends_on_the_order_of_creation() {
    for seed in 200..210 {
        let rng = &mut Rng::with_seed(seed);
        let (metrics, options) = (hostile::metrics(rng, 60), hostile::options(rng));
        let forwards = hostile::registry(&options, &metrics);
        let backwards = hostile::registry(&options, metrics.iter().rev());
        for format in FORMATS {
            assert_eq!(
                page(&forwards, format, ""),
                page(&backwards, format, ""),
                "seed {seed}"
            );
        }
    }
}

#[test]
fn a_page_that_followed_each_change_equals_a_fresh_one() {
    for seed in 300..304 {
        let rng = &mut Rng::with_seed(seed);
        let (mut present, options) = (hostile::metrics(rng, 500), hostile::options(rng));
        let mut spare = present.split_off(present.len() - 30);
        let registry = hostile::registry(&options, &present);
        while let Some(added) = spare.pop() {
            added.add_to(&registry);
            present.push(added);
            let removed = present[rng.usize(..present.len())].path.clone();
            if removed.matches('.').count() > 1 {
                registry.remove(&removed);
                present.retain(|metric| !is_under(&removed, &metric.path));
            }
            let pages = ["", "a"].map(|prefix| page(&registry, Format::OpenMetrics, prefix));
            if spare.len().is_multiple_of(10) {
                let fresh = hostile::registry(&options, &present);
                assert_eq!(
                    pages,
                    ["", "a"].map(|prefix| page(&fresh, Format::OpenMetrics, prefix)),
                    "seed {seed}"
                );
            }
        }
    }
}

/// A text line's name, its labels and its value.
fn split_line(line: &str) -> (&str, &str, &str) {
    let (head, value) = line.rsplit_once(": ").unwrap_or((".", line));
    let (name, labels) = head.split_at(head.find('{').unwrap_or(head.len()));
    (name, labels, value)
}

#[test]
fn text_prints_each_field_that_json_has_once_and_sorted() {
    for seed in 400..430 {
        let rng = &mut Rng::with_seed(seed);
        let registry = hostile::registry(&hostile::options(rng), &hostile::metrics(rng, 100));
        let text = page(&registry, Format::Text, "");
        let lines: Vec<_> = text.lines().map(split_line).collect();
        assert!(!text.contains(|c: char| (c.is_control() && c != '\n') || c == '\u{2028}'));
        assert!(lines.is_sorted_by_key(|line| line.0), "seed {seed}");
        assert_eq!(
            BTreeSet::from_iter(lines.iter().map(|line| (line.0, line.1))).len(),
            lines.len(),
            "seed {seed}"
        );

        let json: Value = serde_json::from_str(&page(&registry, Format::Json, "")).unwrap();
        let fields = json["series"]
            .as_array()
            .unwrap()
            .iter()
            .map(|series| series["fields"].as_object().unwrap().len());
        assert_eq!(lines.len(), fields.sum::<usize>(), "seed {seed}");
    }
}

#[test]
fn a_text_page_is_a_part_of_the_whole() {
    for seed in 500..510 {
        let rng = &mut Rng::with_seed(seed);
        let metrics = hostile::metrics(rng, 80);
        let registry = hostile::registry(&hostile::options(rng), &metrics);
        let whole = page(&registry, Format::Text, "");
        for prefix in prefixes(&metrics) {
            let is_metric = metrics.iter().any(|metric| metric.path == prefix);
            let expected = whole.lines().map(split_line).filter(|(name, ..)| {
                is_under(prefix, name) || (is_metric && name.starts_with(&format!("{prefix}~")))
            });
            let expected: BTreeSet<_> = expected
                .map(|(name, labels, value)| (name.to_owned(), labels, value))
                .collect();
            let part = page(&registry, Format::Text, prefix);
            let found = part
                .lines()
                .map(split_line)
                .map(|(name, labels, value)| match name {
                    "." => (prefix.to_owned(), labels, value),
                    _ if name.starts_with('~') => (format!("{prefix}{name}"), labels, value),
                    _ => (format!("{prefix}.{name}"), labels, value),
                });
            assert_eq!(
                BTreeSet::from_iter(found),
                expected,
                "seed {seed}, prefix {prefix}"
            );
        }
    }
}

#[test]
fn json_gives_back_every_series_unchanged() {
    for seed in 600..620 {
        let rng = &mut Rng::with_seed(seed);
        let mut metrics = hostile::metrics(rng, 60);
        let registry = hostile::registry(&hostile::options(rng), &metrics);
        let json: Value = serde_json::from_str(&page(&registry, Format::Json, "")).unwrap();
        let mut read = json["series"].as_array().unwrap().iter();
        metrics.sort_by(|a, b| a.path.cmp(&b.path));
        for metric in &metrics {
            for (labels, &number) in &metric.series {
                let series = read.next().unwrap();
                assert_eq!(series["path"], *metric.path);
                assert_eq!(series["kind"], metric.kind.name());
                assert_eq!(series["labels"], json!(labels));
                assert_eq!(
                    series["help"].as_str().unwrap_or(""),
                    metric.help.as_deref().unwrap_or("")
                );
                assert_eq!(series["unit"], json!(metric.unit.map(|unit| unit.as_str())));
                let (field, expected) = match metric.kind {
                    Kind::Counter | Kind::Gauge => ("value", number),
                    Kind::Histogram => ("max", number),
                    Kind::Timer => ("max_ms", number * 1000),
                    _ => ("count", number),
                };
                assert_eq!(series["fields"][field], expected);
            }
        }
        assert_eq!(read.next(), None);
    }
}
