//! Random metrics whose names, labels and help are chosen to clash and to break lines.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use fastrand::Rng;
use oneup_metrics::{
    CustomMetric, ExportOptions, Fields, HistogramExport, Key, Kind, ManualClock, Names, Registry,
    Unit,
};

const HEADS: &[&str] = &[
    "a", "A", "a_b", "a-b", "aB", "b", "é", "u00e9", "温", "7", "_", "total",
];
const TAILS: &[&str] = &[
    "b",
    "B",
    "a",
    "total",
    "b_total",
    "count",
    "sum",
    "bucket",
    "created",
    "value",
    "seconds",
    "ms",
    "bytes",
    "recent",
    "p50",
    "é",
    "-",
    "b--00000000000a",
    "b--0b",
    "b--0000000000ff",
    "--123456789abc",
];
const LABELS: &[&str] = &[
    "a.b",
    "a_b",
    "aB",
    "le",
    "exported_le",
    "quantile",
    "__name__",
    "name",
    "env",
    "field",
    "origin",
    "empty_labels",
    "9",
    "é",
    "\"\n",
    "=",
];
const TEXTS: &[&str] = &[
    "",
    "",
    "x",
    "a_b",
    "\"",
    "\\",
    "\\n",
    "a\nb\r\n",
    "\t\0\u{1b}",
    "},{: 1 # ",
    "温度\u{2028}",
    " ",
];
const KINDS: &[Kind] = &[
    Kind::Counter,
    Kind::Counter,
    Kind::Counter,
    Kind::Gauge,
    Kind::Gauge,
    Kind::Meter,
    Kind::Histogram,
    Kind::Timer,
    Kind::Custom("last"),
];
const TEMPLATES: &[&str] = &[
    "{origin}.b",
    "a.{origin}",
    "{origin}.a.*",
    "{le}.{env}.total",
    "a_b.{a-b}.{a_b}",
];

/// A custom kind with one field, `count`: the last value.
#[derive(Default)]
pub struct Last(AtomicU64);

impl CustomMetric for Last {
    fn update(&self, value: f64) {
        self.0.store(value as u64, Relaxed);
    }

    fn read(&self, fields: &mut Fields) {
        fields.set("count", self.0.load(Relaxed));
    }

    fn reset(&self) {
        self.0.store(0, Relaxed);
    }
}

/// One path and its series.
#[derive(Clone, Debug)]
pub struct Metric {
    pub path: String,
    pub kind: Kind,
    pub help: Option<String>,
    pub unit: Option<Unit>,
    /// Each set of labels, with a number that no other series has.
    pub series: BTreeMap<BTreeMap<String, String>, u64>,
}

fn pick<T: Copy>(rng: &mut Rng, from: &[T]) -> T {
    from[rng.usize(..from.len())]
}

/// Up to `most` metrics with distinct paths.
pub fn metrics(rng: &mut Rng, most: usize) -> Vec<Metric> {
    let mut numbers = 1001..;
    let mut by_path = BTreeMap::new();
    for _ in 0..most {
        let mut segments = vec![pick(rng, HEADS)];
        segments.extend((0..pick(rng, &[0, 1, 1, 1, 2, 2, 3])).map(|_| pick(rng, TAILS)));
        let mut series = BTreeMap::new();
        for number in numbers.by_ref().take(pick(rng, &[1, 1, 2, 5])) {
            let labels = (0..pick(rng, &[0, 0, 1, 1, 3]))
                .map(|_| (pick(rng, LABELS).into(), pick(rng, TEXTS).into()));
            series.insert(labels.collect(), number);
        }
        let metric = Metric {
            path: segments.join("."),
            kind: pick(rng, KINDS),
            help: rng
                .bool()
                .then(|| [pick(rng, TEXTS), pick(rng, TEXTS)].concat()),
            unit: (rng.u8(..5) == 0).then(|| {
                pick(
                    rng,
                    &[
                        Unit::Milliseconds,
                        Unit::Bytes,
                        Unit::Count,
                        Unit::BitsPerSecond,
                    ],
                )
            }),
            series,
        };
        by_path.insert(metric.path.clone(), metric);
    }
    let mut metrics: Vec<_> = by_path.into_values().collect();
    rng.shuffle(&mut metrics);
    metrics
}

pub fn options(rng: &mut Rng) -> ExportOptions {
    let mut options = ExportOptions::default();
    options.prefix = pick(rng, &[None, None, Some("my.app"), Some("total")]).map(String::from);
    options
        .labels
        .extend((0..rng.u8(..3)).map(|_| (pick(rng, LABELS).into(), pick(rng, TEXTS).into())));
    options.prometheus.process_metrics = false;
    options
        .prometheus
        .templates
        .extend((0..pick(rng, &[0, 0, 1, 3])).map(|_| pick(rng, TEMPLATES).into()));
    options.prometheus.histograms = vec![
        HistogramExport::new("").buckets([1.0, 1100.0]),
        HistogramExport::new("a").summary(),
    ];
    options
}

/// A registry that holds `metrics`, on a clock that stands still.
pub fn registry<'a>(
    options: &ExportOptions,
    metrics: impl IntoIterator<Item = &'a Metric>,
) -> Registry {
    let registry = Registry::with_clock(&ManualClock::new());
    registry.register_kind("last", Last::default).unwrap();
    registry.configure_export(options).unwrap();
    metrics
        .into_iter()
        .for_each(|metric| metric.add_to(&registry));
    registry
}

/// Has `registry` keep names as recorded, and gives some of its histograms a negative sample.
pub fn make_verbatim(registry: &Registry, metrics: &[Metric]) {
    let mut options = registry.options();
    (options.names, options.negative_samples) = (Names::Verbatim, true);
    registry.configure(&options).unwrap();
    for metric in metrics
        .iter()
        .filter(|metric| metric.kind == Kind::Histogram)
    {
        for (labels, _) in metric.series.iter().filter(|(_, number)| *number % 4 == 0) {
            registry
                .histogram(metric.key(labels))
                .unwrap()
                .record(-5000);
        }
    }
}

impl Metric {
    pub fn key(&self, labels: &BTreeMap<String, String>) -> Key {
        (labels.iter()).fold(Key::new(&self.path), |key, (name, value)| {
            key.label(name, value)
        })
    }

    pub fn add_to(&self, registry: &Registry) {
        for (labels, &number) in &self.series {
            let mut key = self.key(labels);
            if let Some(help) = &self.help {
                key = key.help(help);
            }
            if let Some(unit) = self.unit {
                key = key.unit(unit);
            }
            match self.kind {
                Kind::Counter => registry.counter(key).unwrap().add(number),
                Kind::Gauge => registry.gauge(key).unwrap().set(number as f64),
                Kind::Meter => registry.meter(key).unwrap().add(number),
                Kind::Histogram => registry.histogram(key).unwrap().record(number),
                Kind::Timer => registry
                    .timer(key)
                    .unwrap()
                    .record(Duration::from_secs(number)),
                _ => registry.custom("last", key).unwrap().update(number as f64),
            }
        }
    }
}
