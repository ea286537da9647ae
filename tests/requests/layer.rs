//! The tower layer, under axum and under plain services.

use std::convert::Infallible;
use std::future::{pending, ready};
use std::io::Write;
use std::net::{SocketAddr, TcpStream};

use axum::body::Body;
use axum::routing::get;
use axum::{Extension, Router};
use http::{HeaderName, HeaderValue, Request, Response, StatusCode};
use oneup_metrics::bridge::RequestLayer;
use oneup_metrics::request::RequestHandle;
use tokio::runtime::Runtime;
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::{Hero, common, poll_once};

fn app(hero: &Hero) -> Router {
    let timer = hero.clone();
    let user = async move |Extension(request): Extension<RequestHandle>| {
        request
            .time_future("rdbms.users.fetch", async { timer.pass(30) })
            .await;
        timer
            .requests
            .by_id(request.id())
            .time("authz.check", || timer.pass(4));
        request.id().to_owned()
    };
    let stall = async |Extension(request): Extension<RequestHandle>| {
        request.time_future("rdbms.stall", pending::<()>()).await;
    };
    async fn fail() {
        panic!("the handler's");
    }
    let orders = Router::new().route("/{order}", get(async || StatusCode::ACCEPTED));
    Router::new()
        .route("/", get(async || ()))
        .route("/users/{id}", get(user))
        .route("/stall", get(stall))
        .route("/panic", get(fail))
        .nest("/orders", orders)
        .layer(RequestLayer::new(&hero.requests))
}

fn request(method: &str, path: &str, id: Option<&[u8]>) -> Request<Body> {
    let mut request = Request::builder().method(method).uri(path);
    if let Some(id) = id {
        request = request.header("x-request-id", HeaderValue::from_bytes(id).unwrap());
    }
    request.body(Body::empty()).unwrap()
}

async fn body(app: &Router, request: Request<Body>) -> String {
    let response = app.clone().oneshot(request).await.unwrap();
    let bytes = axum::body::to_bytes(response.into_body(), 1000)
        .await
        .unwrap();
    String::from_utf8(bytes.into()).unwrap()
}

fn serve(app: Router) -> (Runtime, SocketAddr) {
    let runtime = Runtime::new().unwrap();
    let listener = runtime
        .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
        .unwrap();
    let addr = listener.local_addr().unwrap();
    runtime.spawn(async { axum::serve(listener, app).await });
    (runtime, addr)
}

#[tokio::test]
async fn the_handler_reaches_its_request_by_extension_and_by_the_headers_id() {
    let hero = Hero::new();
    assert_eq!(
        body(&app(&hero), request("GET", "/users/7", Some(b"abc"))).await,
        "abc"
    );
    let route = "application.byRequestType.users_id.GET";
    assert_eq!(hero.value(&format!("{route}.max_ms")), 34.0);
    assert_eq!(
        hero.value(&format!("{route}.upstreamRequests.rdbms.max_ms")),
        30.0
    );
    assert_eq!(hero.value("upstreamRequests.authz.check.max_ms"), 4.0);
    assert_eq!(hero.page("test_hero.application.byStatusCode"), "200: 1\n");
    assert!(!hero.requests.by_id("abc").is_open());
}

#[tokio::test]
async fn requests_are_labelled_by_route_and_clients_cannot_invent_labels() {
    let hero = Hero::new();
    let app = app(&hero);
    for n in 0..20 {
        for path in [
            format!("/orders/{n}?x={n}"),
            format!("/scan/{n}"),
            "/".into(),
        ] {
            body(&app, request("GET", &path, None)).await;
        }
        body(&app, request(&format!("VERB{n}"), "/", None)).await;
    }
    let types = [
        "orders_order.GET",
        "root.GET",
        "unmatched.GET",
        "unmatched.other",
    ];
    assert_eq!(hero.timers("test_hero.application.byRequestType"), types);
    let statuses = "200: 20\n202: 20\n404: 20\n405: 20\n";
    assert_eq!(hero.page("test_hero.application.byStatusCode"), statuses);
}

#[tokio::test]
async fn a_request_with_no_id_or_an_odd_one_can_still_be_found() {
    let hero = Hero::new();
    let app = app(&hero);
    let first = body(&app, request("GET", "/users/1", None)).await;
    let second = body(&app, request("GET", "/users/1", Some(b""))).await;
    assert!(
        first.len() == 16 && second.len() == 16 && first != second,
        "{first} {second}"
    );
    let odd = body(&app, request("GET", "/users/1", Some(b"a\xff\t\""))).await;
    assert_eq!(odd, "a\u{fffd}\t\"");
    assert_eq!(hero.value("upstreamRequests.authz.check.count"), 3.0);
}

#[test]
fn two_concurrent_requests_with_one_id_both_count_their_own_calls() {
    let hero = Hero::new();
    let handler = service_fn(|request: Request<Body>| {
        let handle: &RequestHandle = request.extensions().get().unwrap();
        let label = format!("rdbms.{}", request.method());
        handle.time_future(&label, ready(Ok::<_, Infallible>(Response::new(()))))
    });
    let mut service = RequestLayer::new(&hero.requests).layer(handler);
    let both = ["GET", "PUT"].map(|method| service.call(request(method, "/", Some(b"same"))));
    assert_eq!(hero.value("application.inFlight"), 2.0);
    for mut response in both {
        assert!(poll_once(&mut response).is_ready());
    }
    assert_eq!(hero.value("application.byStatusCode.200"), 2.0);
    for method in ["GET", "PUT"] {
        let timer = format!("application.byRequestType.unmatched.{method}.upstreamRequests.rdbms");
        assert_eq!(hero.value(&format!("{timer}.count")), 1.0);
    }
    assert_eq!(hero.value("application.inFlight"), 0.0);
}

#[test]
fn the_in_flight_gauge_returns_to_zero_when_clients_hang_up() {
    let hero = Hero::new();
    let (_runtime, addr) = serve(app(&hero));
    let connect = |n| {
        let mut client = TcpStream::connect(addr).unwrap();
        let head = format!(
            "GET /stall HTTP/1.1\r\nhost: x\r\nx-request-id: {}\r\n\r\n",
            n % 3
        );
        client.write_all(head.as_bytes()).unwrap();
        client
    };
    let clients: Vec<_> = (0..20).map(connect).collect();
    common::eventually("20 in flight", || {
        hero.value("application.inFlight") == 20.0
    });
    drop(clients);
    common::eventually("none in flight", || {
        hero.value("application.inFlight") == 0.0
    });
    assert_eq!(
        hero.page("test_hero.application.byStatusCode"),
        "abandoned: 20\n"
    );
    assert_eq!(hero.own("late_calls"), 0.0);
}

#[test]
fn a_call_that_a_hang_up_cancels_is_part_of_its_request() {
    let hero = Hero::new();
    let mut response = Box::pin(app(&hero).oneshot(request("GET", "/stall", Some(b"hung-up"))));
    assert!(poll_once(&mut response).is_pending());
    hero.pass(70);
    drop(response);
    let line = "id=\"hung-up\" label=stall action=GET status=abandoned req_time=70 rdbms_time=70";
    assert_eq!(common::logs::containing(line).len(), 1);
}

#[tokio::test]
async fn a_handler_that_panics_abandons_its_request() {
    let hero = Hero::new();
    let task = tokio::spawn(app(&hero).oneshot(request("GET", "/panic", None)));
    assert!(task.await.unwrap_err().is_panic());
    assert_eq!(
        hero.page("test_hero.application.byStatusCode"),
        "abandoned: 1\n"
    );
    assert_eq!(hero.value("application.inFlight"), 0.0);
}

#[tokio::test]
async fn a_services_error_passes_through_and_is_counted_as_such() {
    let hero = Hero::new();
    let failing = service_fn(async |_: Request<()>| Err::<Response<()>, _>("refused"));
    let service = RequestLayer::new(&hero.requests).layer(failing);
    assert_eq!(
        service.oneshot(Request::new(())).await.unwrap_err(),
        "refused"
    );
    assert_eq!(
        hero.page("test_hero.application.byStatusCode"),
        "error: 1\n"
    );
    assert_eq!(hero.own("abandoned"), 0.0);
}

#[tokio::test]
async fn a_handler_may_report_its_own_status_and_the_ids_header_can_be_chosen() {
    let hero = Hero::new();
    let handler = service_fn(async |request: Request<()>| {
        let handle: &RequestHandle = request.extensions().get().unwrap();
        handle.report(14);
        Ok::<_, Infallible>(Response::new(handle.id().to_owned()))
    });
    let layer = RequestLayer::new(&hero.requests).id_header(HeaderName::from_static("x-trace"));
    let request = Request::builder().header("x-trace", "t1").body(()).unwrap();
    assert_eq!(
        layer.layer(handler).oneshot(request).await.unwrap().body(),
        "t1"
    );
    assert_eq!(hero.page("test_hero.application.byStatusCode"), "14: 1\n");
    assert_eq!(hero.own("repeated_reports"), 0.0);
}

#[cfg(feature = "http")]
#[test]
fn a_plain_hyper_server_names_its_own_routes() {
    use hyper_util::rt::TokioIo;
    use hyper_util::service::TowerToHyperService;

    let hero = Hero::new();
    let layer = RequestLayer::new(&hero.requests)
        .route_with(|path| path.starts_with("/files/").then_some("files"));
    let handler = service_fn(async |_| Ok::<_, Infallible>(Response::new("hello".to_owned())));
    let service = TowerToHyperService::new(layer.layer(handler));

    let runtime = Runtime::new().unwrap();
    let listener = runtime
        .block_on(tokio::net::TcpListener::bind("127.0.0.1:0"))
        .unwrap();
    let addr = listener.local_addr().unwrap();
    runtime.spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let server = hyper::server::conn::http1::Builder::new();
            tokio::spawn(server.serve_connection(TokioIo::new(stream), service.clone()));
        }
    });
    for path in ["/files/a", "/files/b", "/else"] {
        assert_eq!(common::get(addr, path), (200, "hello".into()));
    }
    assert_eq!(hero.value("application.byRequestType.files.GET.count"), 2.0);
    assert_eq!(
        hero.value("application.byRequestType.unmatched.GET.count"),
        1.0
    );
}
