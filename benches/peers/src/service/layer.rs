//! What a metrics layer adds to a request of an axum router that has the web service's routes.
//!
//! There is no socket: a request is routed and answered, and its body is read. Each sample is followed
//! at once by one of the router with no layer, which is subtracted.

use std::pin::pin;
use std::task::{Context, Poll, Waker};

use axum::Router;
use axum::body::{Body, HttpBody};
use axum::http::{Method, Request, StatusCode, Uri};
use axum_prometheus::PrometheusMetricLayer;
use oneup_metrics::Registry;
use oneup_metrics::bridge::HttpLayer;
use tower::Service;

use super::traffic::{Endpoint, Traffic, endpoints};
use crate::contender::{Contender, Lap, ONE_AND_TWO};
use crate::readers::{our_total, page_total};
use crate::row::Row;

struct App {
    router: Router,
    /// For each endpoint. The status that the handler is to give is in the query.
    calls: Vec<(Method, Uri)>,
    total: Box<dyn Fn() -> u64 + Sync>,
}

pub fn row() -> Row {
    let registry = Registry::new();
    let layer = HttpLayer::new(&registry);
    let total = move || our_total(&registry, "http_server_request_duration_seconds_count");
    let ours = App::new(router().layer(layer), total);

    // Its upkeep task is never run: rendering does that work, outside the timed loop.
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    let (layer, handle) = runtime.block_on(async { PrometheusMetricLayer::pair() });
    let total = move || {
        page_total(
            &handle.render(),
            "axum_http_requests_duration_seconds_count",
        ) as u64
    };
    let theirs = App::new(router().layer(layer), total);

    let idle = App::new(router().layer(tower::layer::util::Identity::new()), || 0);
    let counting = |name, app| {
        added(Contender::counting(name, app, lap, |app: &App| {
            (app.total)()
        }))
    };
    Row::new(ONE_AND_TWO, counting("oneup-metrics", ours))
        .floor(added(Contender::uncounted(
            "a layer that does nothing",
            idle,
            lap,
        )))
        .against(
            "",
            &[Some(3.0), Some(3.0)],
            [counting("axum-prometheus", theirs)],
        )
}

fn added(mut layered: Contender) -> Contender {
    let mut bare = Contender::uncounted("", App::new(router(), || 0), lap);
    Contender::new(layered.name, move |load| {
        (layered.sample)(load) - (bare.sample)(load)
    })
}

fn router() -> Router {
    let answer = async |request: Request<Body>| {
        let status = StatusCode::from_bytes(request.uri().query().unwrap().as_bytes());
        (status.unwrap(), "done")
    };
    let routes = std::collections::BTreeSet::from_iter(endpoints().iter().map(|one| one.route));
    let add = |router: Router, route| router.route(route, axum::routing::any(answer));
    routes.into_iter().fold(Router::new(), add)
}

impl App {
    fn new(router: Router, total: impl Fn() -> u64 + Sync + 'static) -> Self {
        let call = |Endpoint {
                        method,
                        route,
                        status,
                    }: &Endpoint| {
            let uri = format!("{}?{status}", route.replace("{id}", "42")).leak();
            (method.parse().unwrap(), Uri::from_static(uri))
        };
        let app = Self {
            // As `axum::serve` does, so that the layers are put in place once.
            router: router.with_state(()),
            calls: endpoints().iter().map(call).collect(),
            total: Box::new(total),
        };
        (0..app.calls.len()).for_each(|set| app.serve(&mut app.router.clone(), set));
        app
    }

    #[inline]
    fn serve(&self, router: &mut Router, set: usize) {
        let (mut request, context) = (
            Request::new(Body::empty()),
            &mut Context::from_waker(Waker::noop()),
        );
        (*request.method_mut(), *request.uri_mut()) = self.calls[set].clone();
        let Poll::Ready(Ok(response)) = pin!(router.call(request)).poll(context) else {
            unreachable!("no handler waits")
        };
        let mut body = pin!(response.into_body());
        while let Poll::Ready(Some(_)) = body.as_mut().poll_frame(context) {}
    }
}

fn lap(app: &App, lap: &Lap) {
    let (requests, mut router) = (Traffic::Web.requests(lap.longest()), app.router.clone());
    lap.run(app, |app, at| app.serve(&mut router, requests[at].set));
}
