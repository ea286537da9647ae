//! Which requests get one of the `max_labels` places, and routes that are spelt alike.

use std::convert::Infallible;

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use http::{Request, Response};
use oneup_metrics::bridge::RequestLayer;
use tower::{Layer, ServiceExt, service_fn};

use crate::Hero;
use crate::common::logs;

const TYPES: &str = "test_hero.application.byRequestType";

fn request(method: &str, path: &str) -> Request<Body> {
    let request = Request::builder().method(method).uri(path);
    request.body(Body::empty()).unwrap()
}

fn app(hero: &Hero, routes: &[impl AsRef<str>]) -> Router {
    let add = |app: Router, route| app.route(AsRef::as_ref(route), get(async || ()));
    (routes.iter().fold(Router::new(), add)).layer(RequestLayer::new(&hero.requests))
}

#[tokio::test]
async fn methods_and_routes_that_do_not_exist_take_no_place() {
    let hero = Hero::with(|options| options.max_labels = 100);
    let routes = Vec::from_iter((0..100).map(|n| format!("/r{n}")));
    let app = app(&hero, &routes);
    for method in [
        "POST", "PUT", "DELETE", "OPTIONS", "TRACE", "PATCH", "QUERY", "ODD", "ODDER", "GET",
    ] {
        for path in routes.iter().chain([&"/nowhere".into()]) {
            app.clone().oneshot(request(method, path)).await.unwrap();
        }
    }
    let types = hero.timers(TYPES);
    assert_eq!(
        types
            .iter()
            .filter(|name| !name.starts_with("unmatched."))
            .count(),
        100
    );
    let value = |path| hero.at(&format!("{TYPES}.{path}"));
    let paths = [
        "r99.GET.count",
        "r99.GET.started",
        "unmatched.PUT.count",
        "unmatched.PUT.started",
    ];
    assert_eq!(paths.map(value), [1.0, 1.0, 101.0, 101.0]);
    assert_eq!(hero.own("overflowed"), 0.0);
}

#[tokio::test]
async fn a_scan_of_a_service_that_names_routes_by_their_paths_leaves_most_places_free() {
    let hero = Hero::with(|options| options.max_labels = 20);
    async fn answer(request: Request<Body>) -> Result<Response<()>, Infallible> {
        let status = if request.uri().path().starts_with("/real") {
            200
        } else {
            404
        };
        Ok(Response::builder().status(status).body(()).unwrap())
    }
    let service = RequestLayer::new(&hero.requests)
        .route_with(|path| Some(path))
        .layer(service_fn(answer));
    for path in (0..500)
        .map(|n| format!("/scan{n}"))
        .chain((0..15).map(|n| format!("/real{n}")))
    {
        service
            .clone()
            .oneshot(request("GET", &path))
            .await
            .unwrap();
    }
    assert_eq!(
        hero.timers(TYPES)
            .iter()
            .filter(|name| name.starts_with("real"))
            .count(),
        15
    );
    assert_eq!(hero.at(&format!("{TYPES}.other.other.count")), 495.0);
}

#[test]
fn requests_that_the_program_starts_and_refuses_leave_half_of_the_places_free() {
    let hero = Hero::with(|options| options.max_labels = 20);
    (0..500).for_each(|n| {
        hero.requests
            .start("", "nodes", &format!("VERB{n}"))
            .report(405)
    });
    for n in 0..10 {
        let request = hero.requests.start("", &format!("real{n}"), "GET");
        assert_eq!(request.label(), format!("real{n}"));
        request.report(200);
    }
    assert_eq!(
        hero.timers(TYPES)
            .iter()
            .filter(|name| name.starts_with("real"))
            .count(),
        10
    );
}

#[tokio::test]
async fn routes_that_are_spelt_alike_get_a_timer_each_and_are_logged() {
    let hero = Hero::new();
    let long = |end| format!("/{}{end}", "x".repeat(300));
    let app = app(
        &hero,
        &[
            "/pets/{id}",
            "/pets/id",
            "/",
            "/root",
            &long("a"),
            &long("b"),
        ],
    );
    for path in [
        "/pets/7",
        "/pets/id",
        "/pets/8",
        "/",
        "/root",
        &long("a"),
        &long("b"),
    ] {
        app.clone().oneshot(request("GET", path)).await.unwrap();
    }
    assert_eq!(hero.timers(TYPES).len(), 6);
    assert_eq!(hero.at(&format!("{TYPES}.pets_id.GET.count")), 2.0);
    assert_eq!(logs::containing("\"/pets/{id}\" and \"/pets/id\"").len(), 1);
}

#[test]
fn labels_of_the_programs_own_that_share_a_timer_are_logged() {
    let hero = Hero::new();
    for label in ["odd jobs", "odd/jobs"] {
        hero.requests.start("", label, "GET").report(200);
    }
    assert_eq!(hero.timers(TYPES), ["odd_jobs.GET"]);
    assert_eq!(logs::containing("\"odd jobs\" and \"odd/jobs\"").len(), 1);
}
