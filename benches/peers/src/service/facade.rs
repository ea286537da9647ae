//! The `metrics` facade, with metrics-exporter-prometheus, which adds samples up when it is scraped,
//! or with our builder in its place.

use metrics::{
    Counter, Gauge, Histogram, NoopRecorder, counter, gauge, histogram, with_local_recorder,
};

use super::traffic::{Endpoint, Request, SIZES, TIMES, Tenant, Traffic, endpoints, tenants};
use super::{Page, Service};

pub type Theirs = metrics_exporter_prometheus::PrometheusRecorder;
pub type Ours = oneup_metrics::bridge::exporter::PrometheusRecorder;

pub trait Backend: metrics::Recorder + Sync + 'static {
    const NAME: &str;

    /// With no `bounds`, histograms are summaries.
    fn new(bounds: Option<[f64; 14]>) -> Self;

    fn render(&self) -> String;
}

/// The two differ in nothing but the path of the builder.
macro_rules! backend {
    ($name:literal, $($module:ident)::+) => {
        impl Backend for $($module)::+::PrometheusRecorder {
            const NAME: &str = $name;

            fn new(bounds: Option<[f64; 14]>) -> Self {
                let builder = $($module)::+::PrometheusBuilder::new();
                match bounds {
                    Some(bounds) => builder.set_buckets(&bounds).unwrap().build_recorder(),
                    None => builder.build_recorder(),
                }
            }

            fn render(&self) -> String {
                self.handle().render()
            }
        }
    };
}

backend!("metrics-exporter-prometheus", metrics_exporter_prometheus);
backend!("oneup-metrics", oneup_metrics::bridge::exporter);

/// What the facade's macros cost by themselves.
impl Backend for NoopRecorder {
    const NAME: &str = "a recorder that does nothing";

    fn new(_: Option<[f64; 14]>) -> Self {
        Self
    }

    fn render(&self) -> String {
        String::new()
    }
}

/// What both services do alike.
macro_rules! by_recorder {
    () => {
        const NAME: &str = R::NAME;

        fn on_thread(&self, work: impl FnOnce()) {
            with_local_recorder(&self.1, work);
        }

        fn scrape(&self, page: &mut Page) {
            page.text = self.1.render();
        }
    };
}

pub struct Web<R = Theirs, const BUCKETS: bool = true>(&'static [Endpoint], R, Gauge);

impl<R: Backend, const BUCKETS: bool> Service for Web<R, BUCKETS> {
    const TRAFFIC: Traffic = Traffic::Web;
    by_recorder!();

    fn new() -> Self {
        let recorder = R::new(BUCKETS.then_some(TIMES));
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

pub struct Store<const KEPT: bool, R = Theirs>(&'static [Tenant], R, Vec<(Counter, Histogram)>);

#[inline]
fn handles(Tenant { tenant, shard }: &Tenant) -> (Counter, Histogram) {
    let labels = [("tenant", tenant.clone()), ("shard", shard.to_string())];
    (
        counter!("bench_requests_total", &labels),
        histogram!("bench_sample", &labels),
    )
}

impl<const KEPT: bool, R: Backend> Service for Store<KEPT, R> {
    const TRAFFIC: Traffic = Traffic::Store;
    by_recorder!();

    fn new() -> Self {
        let (recorder, kept) = (R::new(Some(SIZES)), tenants().iter().filter(|_| KEPT));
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
