//! The `metrics` facade with metrics-exporter-prometheus, which adds samples up when it is scraped.

use metrics::{Counter, Gauge, Histogram, counter, gauge, histogram, with_local_recorder};
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusRecorder};

use super::traffic::{Endpoint, Request, SIZES, TIMES, Tenant, Traffic, endpoints, tenants};
use super::{Page, Service};

fn recorder(bounds: [f64; 14]) -> PrometheusRecorder {
    let builder = PrometheusBuilder::new().set_buckets(&bounds);
    builder.unwrap().build_recorder()
}

/// What both services do alike.
macro_rules! by_recorder {
    () => {
        const NAME: &str = "metrics-exporter-prometheus";

        fn on_thread(&self, work: impl FnOnce()) {
            with_local_recorder(&self.1, work);
        }

        fn scrape(&self, page: &mut Page) {
            page.text = self.1.handle().render();
        }
    };
}

pub struct Web(&'static [Endpoint], PrometheusRecorder, Gauge);

impl Service for Web {
    const TRAFFIC: Traffic = Traffic::Web;
    by_recorder!();

    fn new() -> Self {
        let recorder = recorder(TIMES);
        let in_flight = with_local_recorder(&recorder, || gauge!("bench_in_flight"));
        Self(endpoints(), recorder, in_flight)
    }

    #[inline]
    fn request(&self, request: &Request) {
        self.2.increment(1);
        let Endpoint {
            method,
            route,
            status,
        } = self.0[request.set];
        let labels = [("method", method), ("route", route), ("status", status)];
        counter!("bench_requests_total", &labels).increment(1);
        histogram!("bench_sample", &labels).record(request.took);
        self.2.decrement(1);
    }
}

pub struct Store<const KEPT: bool>(
    &'static [Tenant],
    PrometheusRecorder,
    Vec<(Counter, Histogram)>,
);

#[inline]
fn handles(Tenant { tenant, shard }: &Tenant) -> (Counter, Histogram) {
    let labels = [("tenant", tenant.clone()), ("shard", shard.to_string())];
    (
        counter!("bench_requests_total", &labels),
        histogram!("bench_sample", &labels),
    )
}

impl<const KEPT: bool> Service for Store<KEPT> {
    const TRAFFIC: Traffic = Traffic::Store;
    by_recorder!();

    fn new() -> Self {
        let (recorder, kept) = (recorder(SIZES), tenants().iter().filter(|_| KEPT));
        let handles = with_local_recorder(&recorder, || kept.map(handles).collect());
        Self(tenants(), recorder, handles)
    }

    #[inline]
    fn request(&self, request: &Request) {
        let (uploads, sizes) = match KEPT {
            true => &self.2[request.set],
            false => &handles(&self.0[request.set]),
        };
        uploads.increment(1);
        sizes.record(request.size);
    }
}
