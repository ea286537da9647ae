//! The `prometheus` crate.

use prometheus::{
    Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge, Opts, Registry,
    TextEncoder,
};

use super::traffic::{Endpoint, Request, SIZES, TIMES, Tenant, Traffic, endpoints, tenants};
use super::{Page, Service};

struct Families {
    registry: Registry,
    requests: IntCounterVec,
    samples: HistogramVec,
}

impl Families {
    fn new(labels: &[&str], bounds: [f64; 14]) -> Self {
        let options = HistogramOpts::new("bench_sample", "help").buckets(bounds.into());
        let requests = IntCounterVec::new(Opts::new("bench_requests_total", "help"), labels);
        let (requests, samples) = (
            requests.unwrap(),
            HistogramVec::new(options, labels).unwrap(),
        );
        let registry = Registry::new();
        registry.register(Box::new(requests.clone())).unwrap();
        registry.register(Box::new(samples.clone())).unwrap();
        Self {
            registry,
            requests,
            samples,
        }
    }

    #[inline]
    fn get(&self, values: &[&str]) -> (IntCounter, Histogram) {
        (
            self.requests.with_label_values(values),
            self.samples.with_label_values(values),
        )
    }

    #[inline]
    fn of_tenant(&self, Tenant { tenant, shard }: &Tenant) -> (IntCounter, Histogram) {
        self.get(&[tenant, itoa::Buffer::new().format(*shard)])
    }

    fn scrape(&self, page: &mut Page) {
        page.text.clear();
        (TextEncoder.encode_utf8(&self.registry.gather(), &mut page.text)).unwrap();
    }
}

pub struct Web(&'static [Endpoint], Families, IntGauge);

impl Service for Web {
    const NAME: &str = "prometheus";
    const TRAFFIC: Traffic = Traffic::Web;

    fn new() -> Self {
        let families = Families::new(&["method", "route", "status"], TIMES);
        let in_flight = IntGauge::new("bench_in_flight", "help").unwrap();
        (families.registry.register(Box::new(in_flight.clone()))).unwrap();
        Self(endpoints(), families, in_flight)
    }

    #[inline]
    fn request(&self, request: &Request) {
        let (Self(_, families, in_flight), set) = (self, &self.0[request.set]);
        in_flight.inc();
        let (requests, times) = families.get(&[set.method, set.route, set.status]);
        requests.inc();
        times.observe(request.took.as_secs_f64());
        in_flight.dec();
    }

    fn scrape(&self, page: &mut Page) {
        self.1.scrape(page);
    }
}

pub struct Store<const KEPT: bool>(&'static [Tenant], Families, Vec<(IntCounter, Histogram)>);

impl<const KEPT: bool> Service for Store<KEPT> {
    const NAME: &str = Web::NAME;
    const TRAFFIC: Traffic = Traffic::Store;

    fn new() -> Self {
        let families = Families::new(&["tenant", "shard"], SIZES);
        let kept = tenants().iter().filter(|_| KEPT);
        let handles = kept.map(|tenant| families.of_tenant(tenant)).collect();
        Self(tenants(), families, handles)
    }

    #[inline]
    fn request(&self, request: &Request) {
        let (uploads, sizes) = match KEPT {
            true => &self.2[request.set],
            false => &self.1.of_tenant(&self.0[request.set]),
        };
        uploads.inc();
        sizes.observe(request.size.into());
    }

    fn scrape(&self, page: &mut Page) {
        self.1.scrape(page);
    }
}
