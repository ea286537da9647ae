//! oneup-metrics.

use std::time::Duration;

use oneup_metrics::{
    Counter, ExportOptions, Format, Gauge, Histogram, HistogramExport, Key, ManualClock,
    MetricsMap, Registry, increment, record,
};

use super::traffic::{Endpoint, Request, SIZES, TIMES, Tenant, Traffic, endpoints, tenants};
use super::{Page, Service};

/// A service that can live in any registry.
pub trait InRegistry: Service {
    fn in_registry(registry: Registry) -> Self;
}

fn map(registry: &Registry, bounds: [f64; 14]) -> MetricsMap {
    let mut options = ExportOptions::default();
    let rule = HistogramExport::new("").buckets(bounds);
    options.prometheus.histograms.push(rule);
    registry.configure_export(&options).unwrap();
    registry.map()
}

/// What both services do alike.
macro_rules! by_map {
    () => {
        const NAME: &str = "oneup-metrics";

        fn new() -> Self {
            Self::in_registry(Registry::new())
        }

        fn on_thread(&self, work: impl FnOnce()) {
            let _enabled = self.map.enable();
            work();
        }

        fn scrape(&self, page: &mut Page) {
            page.bytes.clear();
            let registry = self.map.registry();
            (registry.render(Format::Prometheus, "", &mut page.bytes)).unwrap();
        }
    };
}

pub struct Web {
    endpoints: &'static [Endpoint],
    in_flight: Gauge,
    map: MetricsMap,
}

impl InRegistry for Web {
    fn in_registry(registry: Registry) -> Self {
        Self {
            endpoints: endpoints(),
            in_flight: registry.gauge("bench.in_flight").unwrap(),
            map: map(&registry, TIMES),
        }
    }
}

impl Service for Web {
    const TRAFFIC: Traffic = Traffic::Web;
    by_map!();

    #[inline]
    fn request(&self, request: &Request) {
        let _in_flight = self.in_flight.track();
        let Endpoint {
            method,
            route,
            status,
        } = self.endpoints[request.set];
        increment!("bench.requests"; "method" => method, "route" => route, "status" => status);
        record!("bench.sample", request.took; "method" => method, "route" => route, "status" => status);
    }
}

pub struct Store<const KEPT: bool> {
    tenants: &'static [Tenant],
    handles: Vec<(Counter, Histogram)>,
    map: MetricsMap,
}

impl<const KEPT: bool> InRegistry for Store<KEPT> {
    fn in_registry(registry: Registry) -> Self {
        let map = map(&registry, SIZES);
        let handles = |Tenant { tenant, shard }: &Tenant| {
            let key = |path| Key::new(path).label("tenant", tenant).label("shard", shard);
            (
                map.counter(key("bench.requests")).unwrap(),
                map.histogram(key("bench.sample")).unwrap(),
            )
        };
        Self {
            tenants: tenants(),
            handles: tenants().iter().filter(|_| KEPT).map(handles).collect(),
            map,
        }
    }
}

impl<const KEPT: bool> Service for Store<KEPT> {
    const TRAFFIC: Traffic = Traffic::Store;
    by_map!();

    #[inline]
    fn request(&self, request: &Request) {
        if KEPT {
            let (uploads, sizes) = &self.handles[request.set];
            uploads.inc();
            sizes.record(request.size);
        } else {
            let Tenant { tenant, shard } = &self.tenants[request.set];
            increment!("bench.requests"; "tenant" => tenant, "shard" => *shard);
            record!("bench.sample", request.size; "tenant" => tenant, "shard" => *shard);
        }
    }
}

/// A service whose every thread lets two seconds pass, so that a round fills the recent window.
pub struct Aged<S>(S, ManualClock);

impl<S: InRegistry> Service for Aged<S> {
    const NAME: &str = S::NAME;
    const TRAFFIC: Traffic = S::TRAFFIC;

    fn new() -> Self {
        let clock = ManualClock::new();
        Self(S::in_registry(Registry::with_clock(&clock)), clock)
    }

    fn on_thread(&self, work: impl FnOnce()) {
        static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
        let _turn = TURN.lock().unwrap();
        self.1.advance(Duration::from_secs(2));
        self.0.on_thread(work);
    }

    fn request(&self, request: &Request) {
        self.0.request(request);
    }

    fn scrape(&self, page: &mut Page) {
        self.0.scrape(page);
    }
}
