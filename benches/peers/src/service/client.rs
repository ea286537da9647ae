//! prometheus-client. The service holds its label structs, so a look-up copies no string.

use std::fmt::Debug;
use std::hash::Hash;

use prometheus_client::encoding::{EncodeLabelSet, text};
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::registry::Registry;

use super::traffic::{Endpoint, Request, SIZES, TIMES, Tenant, Traffic, endpoints, tenants};
use super::{Page, Service};

struct Families<L: 'static> {
    sets: &'static [L],
    registry: Registry,
    requests: Family<L, Counter>,
    samples: Family<L, Histogram>,
}

impl<L: Clone + Debug + Eq + Hash + EncodeLabelSet + Send + Sync> Families<L> {
    fn new(sets: &'static [L], histogram: fn() -> Histogram) -> Self {
        let (requests, samples) = (Family::default(), Family::new_with_constructor(histogram));
        let mut registry = Registry::default();
        registry.register("bench_requests", "help", requests.clone());
        registry.register("bench_sample", "help", samples.clone());
        Self {
            sets,
            registry,
            requests,
            samples,
        }
    }

    #[inline]
    fn update(&self, set: usize, sample: f64) {
        self.requests.get_or_create(&self.sets[set]).inc();
        self.samples.get_or_create(&self.sets[set]).observe(sample);
    }

    fn scrape(&self, page: &mut Page) {
        page.text.clear();
        text::encode(&mut page.text, &self.registry).unwrap();
    }
}

pub struct Web(Families<Endpoint>, Gauge);

impl Service for Web {
    const NAME: &str = "prometheus-client";
    const TRAFFIC: Traffic = Traffic::Web;

    fn new() -> Self {
        let mut families = Families::new(endpoints(), || Histogram::new(TIMES));
        let in_flight = Gauge::default();
        (families.registry).register("bench_in_flight", "help", in_flight.clone());
        Self(families, in_flight)
    }

    #[inline]
    fn request(&self, request: &Request) {
        self.1.inc();
        self.0.update(request.set, request.took.as_secs_f64());
        self.1.dec();
    }

    fn scrape(&self, page: &mut Page) {
        self.0.scrape(page);
    }
}

pub struct Store<const KEPT: bool>(Families<Tenant>, Vec<(Counter, Histogram)>);

impl<const KEPT: bool> Service for Store<KEPT> {
    const NAME: &str = Web::NAME;
    const TRAFFIC: Traffic = Traffic::Store;

    fn new() -> Self {
        let families = Families::new(tenants(), || Histogram::new(SIZES));
        let handles = |tenant| {
            (
                families.requests.get_or_create_owned(tenant),
                families.samples.get_or_create_owned(tenant),
            )
        };
        let handles = tenants().iter().filter(|_| KEPT).map(handles).collect();
        Self(families, handles)
    }

    #[inline]
    fn request(&self, request: &Request) {
        if KEPT {
            let (uploads, sizes) = &self.1[request.set];
            uploads.inc();
            sizes.observe(request.size.into());
        } else {
            self.0.update(request.set, request.size.into());
        }
    }

    fn scrape(&self, page: &mut Page) {
        self.0.scrape(page);
    }
}
