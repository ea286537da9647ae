//! metrics-lib. The service holds its label sets, so a look-up builds none.

use std::sync::Arc;

use metrics_lib::exporters::prometheus::render_into;
use metrics_lib::{Counter, Histogram, LabelSet, Registry, UpDownCounter};

use super::traffic::{Request, SIZES, TIMES, Traffic, endpoints, tenants};
use super::{Page, Service};

struct Families(Registry, Vec<LabelSet>);

impl Families {
    fn new(bounds: [f64; 14], sets: impl Iterator<Item = LabelSet>) -> Self {
        let registry = Registry::new();
        (registry.configure_histogram("bench_sample", bounds)).unwrap();
        Self(registry, sets.collect())
    }

    #[inline]
    fn get(&self, set: usize) -> (Arc<Counter>, Arc<Histogram>) {
        (
            self.0.counter_with("bench_requests_total", &self.1[set]),
            self.0.histogram_with("bench_sample", &self.1[set]),
        )
    }

    fn scrape(&self, page: &mut Page) {
        page.text.clear();
        render_into(&mut page.text, &self.0);
    }
}

pub struct Web(Families, Arc<UpDownCounter>);

impl Service for Web {
    const NAME: &str = "metrics-lib";
    const TRAFFIC: Traffic = Traffic::Web;

    fn new() -> Self {
        let sets = endpoints().iter().map(|set| {
            LabelSet::from([
                ("method", set.method),
                ("route", set.route),
                ("status", set.status),
            ])
        });
        let families = Families::new(TIMES, sets);
        let in_flight = families.0.up_down_counter("bench_in_flight");
        Self(families, in_flight)
    }

    #[inline]
    fn request(&self, request: &Request) {
        self.1.inc();
        let (requests, times) = self.0.get(request.set);
        requests.inc();
        times.observe_duration(request.took);
        self.1.dec();
    }

    fn scrape(&self, page: &mut Page) {
        self.0.scrape(page);
    }
}

pub struct Store<const KEPT: bool>(Families, Vec<(Arc<Counter>, Arc<Histogram>)>);

impl<const KEPT: bool> Service for Store<KEPT> {
    const NAME: &str = Web::NAME;
    const TRAFFIC: Traffic = Traffic::Store;

    fn new() -> Self {
        let sets = tenants().iter().map(|set| {
            LabelSet::from([
                ("tenant", set.tenant.clone()),
                ("shard", set.shard.to_string()),
            ])
        });
        let families = Families::new(SIZES, sets);
        let kept = (0..tenants().len()).filter(|_| KEPT);
        let handles = kept.map(|set| families.get(set)).collect();
        Self(families, handles)
    }

    #[inline]
    fn request(&self, request: &Request) {
        let (uploads, sizes) = match KEPT {
            true => &self.1[request.set],
            false => &self.0.get(request.set),
        };
        uploads.inc();
        sizes.observe(request.size.into());
    }

    fn scrape(&self, page: &mut Page) {
        self.0.scrape(page);
    }
}
