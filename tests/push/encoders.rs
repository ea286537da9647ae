//! Properties of both encoders, checked by parsers that follow the servers' own rules.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use oneup_metrics::{Key, Registry};

use crate::servers::{Carbon, Statsd};
use crate::{count, manual, start};

/// Few enough that series often clash, with the escapes of the odd ones among them.
const SEGMENTS: [&str; 9] = ["a", "count", "k", "v", "é", "_C3_A9", "語", "env", "x"];
const TEXTS: [&str; 24] = [
    "k",
    "v",
    "x",
    "env",
    "name",
    "name_",
    "",
    "_",
    "a b",
    "a_20b",
    "a/b",
    "a-b",
    "a:b",
    "ab",
    "a.b",
    "~a",
    "a;b=c",
    "!^",
    "\n",
    "\u{a0}",
    "{a=\"b\"}",
    "|#@,",
    "é",
    "\0",
];

#[derive(Clone, Copy)]
enum Shape {
    Counter,
    Gauge,
    Histogram,
}

/// Each series has a value that no other has, by which it is known on the wire.
fn random_series(rng: &mut Rng, long: bool) -> Vec<(Key, Shape, f64)> {
    let (mut shapes, mut series) = (BTreeMap::new(), BTreeMap::new());
    for n in 1..=80 {
        let huge = long && rng.u8(0..20) == 0;
        let stretch = |text: &str, bytes: usize| match huge {
            true => "語".repeat(bytes / 3) + text,
            false => text.to_owned(),
        };
        let segments = (0..rng.usize(1..=3)).map(|_| stretch(rng.choice(SEGMENTS).unwrap(), 190));
        let path = segments.collect::<Vec<_>>().join(".");
        let choices = [Shape::Counter, Shape::Gauge, Shape::Histogram];
        let shape = *shapes
            .entry(path.clone())
            .or_insert(rng.choice(choices).unwrap());
        // Half of the series share one path, so that they differ by labels alone.
        let (path, shape) = if rng.bool() {
            ("shared".into(), Shape::Counter)
        } else {
            (path, shape)
        };
        let labels: BTreeMap<String, String> = (0..if huge { 30 } else { rng.usize(0..3) })
            .map(|_| {
                [(); 2]
                    .map(|()| stretch(rng.choice(TEXTS).unwrap(), 1000))
                    .into()
            })
            .filter(|(name, _): &(String, String)| !name.is_empty())
            .collect();
        let key = labels
            .into_iter()
            .fold(Key::new(path), |key, (k, v)| key.label(k, v));
        let value = match shape {
            Shape::Gauge => (rng.f64() - 0.5) * 10_f64.powi(rng.i32(-12..25)),
            _ => f64::from(n),
        };
        series.insert(key, (shape, value));
    }
    series
        .into_iter()
        .map(|(key, (shape, value))| (key, shape, value))
        .collect()
}

fn record(registry: &Registry, series: &[(Key, Shape, f64)]) {
    for (key, shape, value) in series {
        match shape {
            Shape::Counter => registry.counter(key).unwrap().add(*value as u64),
            Shape::Gauge => registry.gauge(key).unwrap().set(*value),
            Shape::Histogram => {
                let histogram = registry.histogram(key).unwrap();
                (0..*value as u64).for_each(|_| histogram.record(1));
            }
        }
    }
}

fn sorted(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut values: Vec<f64> = values.collect();
    values.sort_by(f64::total_cmp);
    values
}

fn is_safe(text: &str) -> bool {
    !text.is_empty()
        && text
            .bytes()
            .all(|b| b.is_ascii_alphanumeric() || b == b'_' || b == b'-')
}

/// The name under which carbon stores a line's series.
fn carbon_name(name: &str) -> String {
    assert!(name.is_ascii() && !name.ends_with("\"}"), "{name}");
    let mut parts = name.split(';');
    let path = parts.next().unwrap();
    assert!(
        path.split('.')
            .all(|segment| is_safe(segment) && segment.len() <= 251),
        "{path}"
    );
    let mut tags = BTreeMap::from([("name", path)]);
    for (key, value) in parts.map(|tag| tag.split_once('=').unwrap()) {
        assert!(
            is_safe(key) && !value.is_empty() && !value.starts_with('~'),
            "{name}"
        );
        assert_eq!(tags.insert(key, value), None, "{name} repeats a tag");
    }
    format!("{tags:?}")
}

#[test]
fn graphite_lines_are_valid_and_give_each_series_its_own_name_in_any_order() {
    for seed in 0..25 {
        let mut rng = Rng::with_seed(seed);
        let mut series = random_series(&mut rng, true);
        let runs = [(); 2].map(|()| {
            rng.shuffle(&mut series);
            let (carbon, (_clock, registry)) = (Carbon::start(), manual());
            let section = carbon.section("fields = ['count']");
            let running = start(&registry, &format!("labels = {{ env = 'x' }}\n{section}"));
            record(&registry, &series);
            running.flush().unwrap();
            assert!(
                carbon
                    .await_lines(series.len())
                    .iter()
                    .all(|line| line.len() < 16_384)
            );
            let lines = carbon.lines().into_iter();
            lines
                .map(|line| (carbon_name(&line.name), line.value))
                .collect::<BTreeMap<_, _>>()
        });
        assert_eq!(runs[0], runs[1], "seed {seed}");
        let expected = sorted(series.iter().map(|series| series.2));
        assert_eq!(sorted(runs[0].values().copied()), expected, "seed {seed}");
    }
}

/// Applies one datagram's lines as Etsy's server does.
fn apply(lines: &str, stored: &mut BTreeMap<String, f64>) {
    let mut zeroed = BTreeSet::new();
    for line in lines.strip_suffix('\n').unwrap().split('\n') {
        let (event, tags) = line.split_once("|#").unwrap_or((line, ""));
        let (path, rest) = event.split_once(':').unwrap();
        let (number, code) = rest.split_once('|').unwrap();
        assert!(
            path.split('.').all(is_safe) && ["c", "m", "g"].contains(&code),
            "{line}"
        );
        assert!(
            number
                .bytes()
                .all(|b| b.is_ascii_digit() || b == b'.' || b == b'-'),
            "{line}"
        );
        let tags: Vec<_> = tags
            .split_terminator(',')
            .map(|t| t.split_once(':').unwrap())
            .collect();
        assert_eq!(
            tags.iter().map(|tag| tag.0).collect::<BTreeSet<_>>().len(),
            tags.len()
        );
        assert!(
            tags.iter()
                .all(|(k, v)| is_safe(k) && is_safe(&v.replace(['.', '/'], "-")))
        );
        let key = format!("{path}{tags:?}").replace('/', "-");
        if number.starts_with('-') {
            assert!(
                zeroed.contains(&key),
                "{line} would change the gauge, not set it"
            );
        } else {
            assert!(!stored.contains_key(&key), "{line} repeats a name");
        }
        zeroed.extend((number == "0").then(|| key.clone()));
        stored.insert(key, number.parse().unwrap());
    }
}

#[test]
fn statsd_datagrams_hold_whole_valid_lines_and_give_each_series_its_own_name() {
    for seed in 0..45 {
        let mut rng = Rng::with_seed(seed);
        let protocol = ["statsd", "dogstatsd", "estatsd"][seed as usize % 3];
        let (mut series, limit) = (random_series(&mut rng, false), rng.usize(250..1100));
        let (statsd, (_clock, registry)) = (Statsd::start(), manual());
        let section =
            format!("protocol = '{protocol}'\nmax_datagram = {limit}\nfields = ['count']");
        let config = format!("labels = {{ env = 'x' }}\n{}", statsd.section(&section));
        let running = start(&registry, &config);
        record(&registry, &series);
        running.flush().unwrap();

        let (mut stored, datagrams) = (BTreeMap::new(), statsd.datagrams());
        for datagram in &datagrams {
            assert!(datagram.len() <= limit, "seed {seed}");
            let mut lines = &**datagram;
            if protocol == "estatsd" {
                let header;
                (header, lines) = datagram.split_once('\n').unwrap();
                assert_eq!(header, format!("1|{}", lines.len()), "seed {seed}");
            }
            apply(lines, &mut stored);
        }
        let could_be_one = |pair: &[String]| pair[0].len() + pair[1].len() <= limit;
        assert!(!datagrams.windows(2).any(could_be_one), "seed {seed}");
        let all = series.len();
        series.retain(|series| protocol != "estatsd" || !matches!(series.1, Shape::Gauge));
        assert_eq!(
            count(&registry, "oneup.statsd.dropped") as usize,
            all - series.len()
        );
        let expected = sorted(series.iter().map(|series| series.2));
        assert_eq!(sorted(stored.into_values()), expected, "seed {seed}");
    }
}
