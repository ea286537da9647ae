//! Each crate's real recorder or reader, and how a total is read back from it.

use std::sync::{Arc, Weak};
use std::time::Duration;

use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};
use oneup_metrics::{Format, Registry};
use opentelemetry::metrics::{Meter, MeterProvider};
use opentelemetry_sdk::error::OTelSdkResult;
use opentelemetry_sdk::metrics::data::{AggregatedMetrics, MetricData, ResourceMetrics};
use opentelemetry_sdk::metrics::reader::MetricReader;
use opentelemetry_sdk::metrics::{
    InstrumentKind, ManualReader, Pipeline, SdkMeterProvider, Temporality,
};

/// Bucket bounds for the peers that need them: three a decade, as in Prometheus' defaults.
pub const BOUNDS: [i64; 12] = [
    250, 500, 1_000, 2_500, 5_000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000,
];

pub fn float_bounds() -> [f64; 12] {
    BOUNDS.map(|bound| bound as f64)
}

/// The sum of the samples on a Prometheus page whose names start with `prefix`.
pub fn page_total(page: &str, prefix: &str) -> f64 {
    let samples = page.lines().filter(|line| line.starts_with(prefix));
    samples
        .map(|line| line.rsplit(' ').next().unwrap().parse::<f64>().unwrap())
        .sum()
}

pub fn our_total(registry: &Registry, prefix: &str) -> u64 {
    let mut page = Vec::new();
    registry.render(Format::Prometheus, "", &mut page).unwrap();
    page_total(str::from_utf8(&page).unwrap(), prefix) as u64
}

/// The recorder of metrics-exporter-prometheus.
///
/// A process has only one global recorder, so every contender that uses the facade installs its
/// own with `with_local_recorder`, once per thread. The facade looks there first.
pub fn exporter() -> PrometheusRecorder {
    PrometheusBuilder::new()
        .set_buckets(&float_bounds())
        .unwrap()
        .build_recorder()
}

/// Rendering also drains the exporter's queue of histogram samples, outside the timed loop.
pub fn exporter_total(recorder: &PrometheusRecorder, prefix: &str) -> u64 {
    page_total(&recorder.handle().render(), prefix) as u64
}

pub fn client_total(registry: &prometheus_client::registry::Registry, prefix: &str) -> u64 {
    let mut page = String::new();
    prometheus_client::encoding::text::encode(&mut page, registry).unwrap();
    page_total(&page, prefix) as u64
}

pub fn measured_total(
    metric: &impl measured::metric::MetricFamilyEncoding<measured::text::BufferedTextEncoder>,
    prefix: &str,
) -> u64 {
    let mut encoder = measured::text::BufferedTextEncoder::new();
    let name = measured::metric::name::MetricName::from_str("bench");
    metric.collect_family_into(name, &mut encoder).unwrap();
    page_total(str::from_utf8(&encoder.finish()).unwrap(), prefix) as u64
}

pub fn nm_count(name: &str) -> u64 {
    let report = nm::Report::collect();
    report
        .events()
        .find(|event| event.name() == name)
        .map_or(0, |event| event.count())
}

/// An OpenTelemetry SDK with a cumulative reader, for one instrument.
pub struct Otel {
    provider: SdkMeterProvider,
    reader: SharedReader,
}

impl Otel {
    pub fn new() -> Self {
        let reader = SharedReader(Arc::new(ManualReader::builder().build()));
        let provider = SdkMeterProvider::builder()
            .with_reader(reader.clone())
            .build();
        Self { provider, reader }
    }

    pub fn meter(&self) -> Meter {
        self.provider.meter("bench")
    }

    /// A sum's or a gauge's value, or a histogram's count, over all attribute sets.
    pub fn total(&self) -> u64 {
        let mut collected = ResourceMetrics::default();
        self.reader.collect(&mut collected).unwrap();
        let metrics = collected.scope_metrics().flat_map(|scope| scope.metrics());
        let totals = metrics.map(|metric| match metric.data() {
            AggregatedMetrics::U64(MetricData::Sum(sum)) => {
                sum.data_points().map(|point| point.value()).sum::<u64>()
            }
            AggregatedMetrics::U64(MetricData::Histogram(histogram)) => {
                histogram.data_points().map(|point| point.count()).sum()
            }
            AggregatedMetrics::F64(MetricData::Sum(sum)) => {
                sum.data_points().map(|point| point.value() as u64).sum()
            }
            AggregatedMetrics::F64(MetricData::Gauge(gauge)) => {
                gauge.data_points().map(|point| point.value() as u64).sum()
            }
            other => panic!("no row records {other:?}"),
        });
        totals.sum()
    }
}

/// The provider takes its reader by value; this keeps a way to collect from it.
#[derive(Clone, Debug)]
struct SharedReader(Arc<ManualReader>);

impl MetricReader for SharedReader {
    fn register_pipeline(&self, pipeline: Weak<Pipeline>) {
        self.0.register_pipeline(pipeline);
    }

    fn collect(&self, into: &mut ResourceMetrics) -> OTelSdkResult {
        self.0.collect(into)
    }

    fn force_flush(&self) -> OTelSdkResult {
        self.0.force_flush()
    }

    fn shutdown_with_timeout(&self, timeout: Duration) -> OTelSdkResult {
        self.0.shutdown_with_timeout(timeout)
    }

    fn temporality(&self, kind: InstrumentKind) -> Temporality {
        self.0.temporality(kind)
    }
}
