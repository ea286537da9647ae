//! metered. A family hands out no handles, so its metrics are always looked up.

use std::hash::Hash;
use std::sync::atomic::{AtomicI64, AtomicU64};

use metered::om::OpenMetricsEncoder;
use metered::{BucketHistogram, Buckets, Counter, Family, Gauge, LabelSet, MetricTree};

use super::traffic::{Endpoint, Request, SIZES, TIMES, Tenant, Traffic, endpoints, tenants};
use super::{Page, Service};

impl LabelSet for Endpoint {
    fn for_each_label(&self, each: &mut dyn FnMut(&str, &str)) {
        each("method", self.method);
        each("route", self.route);
        each("status", self.status);
    }
}

impl LabelSet for Tenant {
    fn for_each_label(&self, each: &mut dyn FnMut(&str, &str)) {
        each("tenant", &self.tenant);
        each("shard", itoa::Buffer::new().format(self.shard));
    }
}

pub struct Families<L: 'static> {
    sets: &'static [L],
    requests: Family<L, AtomicU64>,
    samples: Family<L, BucketHistogram>,
}

impl<L: LabelSet + Clone + Eq + Hash> Families<L> {
    fn new(sets: &'static [L], names: &[&str], histogram: fn() -> BucketHistogram) -> Self {
        let names = || names.iter().copied();
        Self {
            sets,
            requests: Family::with_label_names(names()),
            samples: Family::new_with_constructor_fn_and_label_names(histogram, names()),
        }
    }

    #[inline]
    fn update(&self, set: usize, sample: f64) {
        self.requests.with(&self.sets[set], Counter::incr);
        self.samples.with(&self.sets[set], |h| h.observe(sample));
    }

    fn scrape(&self, page: &mut Page, in_flight: Option<&AtomicI64>) {
        page.text.clear();
        let mut out = OpenMetricsEncoder::new(&mut page.text);
        (self.requests.encode("bench_requests", &[], &mut out)).unwrap();
        self.samples.encode("bench_sample", &[], &mut out).unwrap();
        if let Some(gauge) = in_flight {
            gauge.encode("bench_in_flight", &[], &mut out).unwrap();
        }
        out.finish().unwrap();
    }
}

pub struct Web(Families<Endpoint>, AtomicI64);

impl Service for Web {
    const NAME: &str = "metered";
    const TRAFFIC: Traffic = Traffic::Web;

    fn new() -> Self {
        let times = || BucketHistogram::new(Buckets::custom(TIMES));
        let families = Families::new(endpoints(), &["method", "route", "status"], times);
        Self(families, AtomicI64::new(0))
    }

    #[inline]
    fn request(&self, request: &Request) {
        self.1.incr();
        self.0.update(request.set, request.took.as_secs_f64());
        self.1.decr();
    }

    fn scrape(&self, page: &mut Page) {
        self.0.scrape(page, Some(&self.1));
    }
}

pub struct Store<const KEPT: bool>(Families<Tenant>);

impl<const KEPT: bool> Service for Store<KEPT> {
    const NAME: &str = Web::NAME;
    const TRAFFIC: Traffic = Traffic::Store;

    fn new() -> Self {
        let sizes = || BucketHistogram::new(Buckets::custom(SIZES));
        Self(Families::new(tenants(), &["tenant", "shard"], sizes))
    }

    #[inline]
    fn request(&self, request: &Request) {
        self.0.update(request.set, request.size.into());
    }

    fn scrape(&self, page: &mut Page) {
        self.0.scrape(page, None);
    }
}
