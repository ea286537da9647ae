//! measured, with label values that it does not know in advance, and with its typed groups. Its handle
//! is a `LabelId`.

use measured::label::LabelGroupSet;
use measured::lasso::{Rodeo, RodeoReader};
use measured::metric::histogram::Thresholds;
use measured::metric::name::MetricName;
use measured::metric::{LabelId, MetricFamilyEncoding};
use measured::text::TextEncoder;
use measured::{CounterVec, FixedCardinalityLabel, Gauge, HistogramVec, LabelGroup};
use paracord::ParaCord;

use super::traffic::{
    Endpoint, METHODS, Request, SIZES, STATUSES, TIMES, Tenant, Traffic, endpoints, tenants,
};
use super::{Page, Service};

#[derive(Clone, Copy, LabelGroup)]
#[label(set = WebSet)]
struct WebLabels<'a> {
    #[label(dynamic_with = ParaCord, default)]
    method: &'a str,
    #[label(dynamic_with = ParaCord, default)]
    route: &'a str,
    #[label(dynamic_with = ParaCord, default)]
    status: &'a str,
}

#[derive(Clone, Copy, LabelGroup)]
#[label(set = StoreSet)]
struct StoreLabels<'a> {
    #[label(dynamic_with = ParaCord, default)]
    tenant: &'a str,
    #[label(dynamic_with = ParaCord, default)]
    shard: &'a str,
}

struct Families<L: LabelGroupSet> {
    requests: CounterVec<L>,
    samples: HistogramVec<L, 14>,
}

type Ids<L> = (LabelId<L>, LabelId<L>);

impl<L: LabelGroupSet + Default> Families<L> {
    fn new(bounds: [f64; 14]) -> Self {
        Self {
            requests: CounterVec::new(),
            samples: HistogramVec::with_metadata(Thresholds::with_buckets(bounds)),
        }
    }
}

impl<L: LabelGroupSet> Families<L> {
    #[inline]
    fn ids<'a>(&self, labels: L::Group<'a>) -> Ids<L>
    where
        L::Group<'a>: Copy,
    {
        (
            self.requests.with_labels(labels),
            self.samples.with_labels(labels),
        )
    }

    #[inline]
    fn update(&self, (counter, histogram): Ids<L>, sample: f64) {
        self.requests.get_metric(counter).inc();
        self.samples.get_metric(histogram).observe(sample);
    }

    fn scrape<'a>(&self, page: &'a mut Page) -> TextEncoder<&'a mut Vec<u8>> {
        page.bytes.clear();
        let mut encoder = TextEncoder::new(&mut page.bytes);
        let names = ["bench_requests_total", "bench_sample"].map(MetricName::from_str);
        (self.requests.collect_family_into(names[0], &mut encoder)).unwrap();
        (self.samples.collect_family_into(names[1], &mut encoder)).unwrap();
        encoder
    }
}

pub struct Web(&'static [Endpoint], Families<WebSet>, Gauge);

impl Service for Web {
    const NAME: &str = "measured";
    const TRAFFIC: Traffic = Traffic::Web;

    fn new() -> Self {
        Self(endpoints(), Families::new(TIMES), Gauge::new())
    }

    #[inline]
    fn request(&self, request: &Request) {
        self.2.inc();
        let Endpoint {
            method,
            route,
            status,
        } = self.0[request.set];
        let ids = self.1.ids(WebLabels {
            method,
            route,
            status,
        });
        self.1.update(ids, request.took.as_secs_f64());
        self.2.dec();
    }

    fn scrape(&self, page: &mut Page) {
        let name = MetricName::from_str("bench_in_flight");
        (self.2.collect_family_into(name, &mut self.1.scrape(page))).unwrap();
    }
}

#[derive(Clone, Copy, FixedCardinalityLabel)]
#[label(rename_all = "SHOUTY_SNAKE_CASE")]
enum Method {
    Get,
    Post,
    Put,
    Delete,
}

#[derive(Clone, Copy, FixedCardinalityLabel)]
enum Status {
    Ok = 200,
    Created = 201,
    BadRequest = 400,
    NotFound = 404,
    Failed = 500,
}

#[derive(Clone, Copy, LabelGroup)]
#[label(set = TypedSet)]
struct TypedLabels<'a> {
    method: Method,
    #[label(fixed_with = RodeoReader)]
    route: &'a str,
    status: Status,
}

/// The web service with enums, and with every route known in advance, so that its series are an array.
pub struct Typed(Vec<TypedLabels<'static>>, Families<TypedSet>, Gauge);

impl Service for Typed {
    const NAME: &str = "measured, typed";
    const TRAFFIC: Traffic = Traffic::Web;

    fn new() -> Self {
        let typed = |one: &Endpoint| TypedLabels {
            method: Method::decode(METHODS.iter().position(|&it| it == one.method).unwrap()),
            route: one.route,
            status: Status::decode(STATUSES.iter().position(|&it| it == one.status).unwrap()),
        };
        let routes = || Rodeo::from_iter(endpoints().iter().map(|one| one.route)).into_reader();
        let families = Families {
            requests: CounterVec::dense_with_label_set(TypedSet::new(routes())),
            samples: HistogramVec::dense_with_label_set_and_metadata(
                TypedSet::new(routes()),
                Thresholds::with_buckets(TIMES),
            ),
        };
        Self(
            endpoints().iter().map(typed).collect(),
            families,
            Gauge::new(),
        )
    }

    #[inline]
    fn request(&self, request: &Request) {
        self.2.inc();
        let ids = self.1.ids(self.0[request.set]);
        self.1.update(ids, request.took.as_secs_f64());
        self.2.dec();
    }

    fn scrape(&self, page: &mut Page) {
        self.1.scrape(page);
    }
}

pub struct Store<const KEPT: bool>(&'static [Tenant], Families<StoreSet>, Vec<Ids<StoreSet>>);

#[inline]
fn ids(families: &Families<StoreSet>, Tenant { tenant, shard }: &Tenant) -> Ids<StoreSet> {
    let mut digits = itoa::Buffer::new();
    let shard = digits.format(*shard);
    families.ids(StoreLabels { tenant, shard })
}

impl<const KEPT: bool> Service for Store<KEPT> {
    const NAME: &str = Web::NAME;
    const TRAFFIC: Traffic = Traffic::Store;

    fn new() -> Self {
        let (families, kept) = (Families::new(SIZES), tenants().iter().filter(|_| KEPT));
        let handles = kept.map(|tenant| ids(&families, tenant)).collect();
        Self(tenants(), families, handles)
    }

    #[inline]
    fn request(&self, request: &Request) {
        let ids = match KEPT {
            true => self.2[request.set],
            false => ids(&self.1, &self.0[request.set]),
        };
        self.1.update(ids, request.size.into());
    }

    fn scrape(&self, page: &mut Page) {
        self.1.scrape(page);
    }
}
