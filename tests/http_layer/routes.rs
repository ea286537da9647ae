//! What becomes `http.route`.

use std::convert::Infallible;

use axum::Router;
use axum::body::Bytes;
use axum::response::IntoResponse;
use axum::routing::get;
use http_body_util::Full;
use hyper::body::Incoming;
use hyper::{Request, Response};
use hyper_util::{rt::TokioIo, service::TowerToHyperService};
use oneup_metrics::Registry;
use oneup_metrics::bridge::HttpLayer;
use tower::Layer;

use crate::{common, counts, get_all, listen, outcomes};

fn users() -> Router {
    let ok = || get(async || "ok");
    Router::new()
        .route("/", ok())
        .route("/users/{id}", ok())
        .route("/health", ok())
}

#[tokio::test]
async fn the_route_is_the_whole_template_through_nested_routers_and_an_unmatched_path_has_none() {
    let registry = Registry::new();
    let v1 = Router::new()
        .nest("/orgs/{org}", users())
        .fallback(async || "none");
    let app = (users().nest("/v1", v1))
        .route("/files/{*path}", get(async || ()))
        .layer(HttpLayer::new(&registry));
    get_all(
        &app,
        &[
            "/",
            "/users/7?a=b",
            "/v1/orgs/x/users/8",
            "/v1/orgs/y",
            "/files/a/b",
        ],
    )
    .await;
    get_all(&app, &["/v1/secret", "/secret", "/users/7/secret"]).await;
    assert_eq!(
        outcomes(&registry).await,
        [
            "/ 200 1",
            "/files/{*path} 200 1",
            "/users/{id} 200 1",
            "/v1/orgs/{org} 200 1",
            "/v1/orgs/{org}/users/{id} 200 1",
            "200 1",
            "404 2",
        ]
    );
}

#[tokio::test]
async fn a_request_that_meets_the_layer_twice_counts_once_with_the_inner_route() {
    let (registry, other) = (Registry::new(), Registry::new());
    let layer = HttpLayer::new(&registry).skip(["/service/health"]);
    let app = Router::new()
        .nest_service("/service", users().layer(layer.clone()))
        .nest(
            "/nested",
            users().layer(layer.clone()).layer(HttpLayer::new(&other)),
        )
        .layer(layer);
    get_all(
        &app,
        &[
            "/service/users/1",
            "/service/secret",
            "/service/health",
            "/nested/users/1",
        ],
    )
    .await;
    let expected = [
        "/nested/users/{id} 200 1",
        "/service/users/{id} 200 1",
        "404 1",
    ];
    assert_eq!(outcomes(&registry).await, expected);
    assert_eq!(outcomes(&other).await, expected[..1]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_layer_around_a_whole_router_decides_what_is_skipped_and_gets_the_route_from_within() {
    let (registry, (listener, address)) = (Registry::new(), listen().await);
    let outer = HttpLayer::new(&registry).skip(["/health"]);
    let app = outer.layer(users().layer(HttpLayer::new(&registry)));
    let app =
        tower::ServiceExt::<axum::extract::Request>::map_response(app, IntoResponse::into_response);
    tokio::spawn(axum::serve(listener, tower::make::Shared::new(app)).into_future());
    for path in ["/health", "/users/1"] {
        assert_eq!(common::get(address, path).0, 200);
    }
    assert_eq!(outcomes(&registry).await, ["/users/{id} 200 1"]);
}

#[tokio::test]
async fn skipped_routes_and_paths_leave_no_trace() {
    let registry = Registry::new();
    let app = users().layer(HttpLayer::new(&registry).skip(["/users/{id}", "/favicon.ico"]));
    get_all(&app, &["/users/1", "/favicon.ico"]).await;
    assert!(!crate::page(&registry).contains("http_server"));
    get_all(&app, &["/health"]).await;
    assert_eq!(outcomes(&registry).await, ["/health 200 1"]);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_plain_hyper_service_has_the_routes_that_it_is_given() {
    let (registry, (listener, address)) = (Registry::new(), listen().await);
    let layer = (HttpLayer::new(&registry)
        .routes(["/users/{id}", "/users/me", "/{file}"])
        .unwrap())
    .route_with(|path| path.ends_with(".css").then_some("styles"));
    let reply =
        async |_: Request<Incoming>| Ok::<_, Infallible>(Response::new(Full::<Bytes>::from("hi")));
    let service = TowerToHyperService::new(layer.layer(tower::service_fn(reply)));
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let builder = hyper::server::conn::http1::Builder::new();
            tokio::spawn(builder.serve_connection(TokioIo::new(stream), service.clone()));
        }
    });
    for path in [
        "/users/1",
        "/users/2",
        "/users/me",
        "/a.css",
        "/a.js",
        "/a/b/c",
    ] {
        assert_eq!(common::get(address, path), (200, "hi".into()));
    }
    assert_eq!(
        counts(&registry, &["http_route", "network_protocol_version"]),
        [
            "/users/me 1.0 1",
            "/users/{id} 1.0 2",
            "/{file} 1.0 1",
            "1.0 1",
            "styles 1.0 1"
        ]
    );
}

#[test]
fn a_bad_template_is_named() {
    let refusal = |templates: &[&str]| {
        HttpLayer::new(&Registry::new())
            .routes(templates)
            .unwrap_err()
            .to_string()
    };
    assert_eq!(
        refusal(&["a"]),
        "setting `routes`: \"a\": expected a template that starts with '/'"
    );
    assert!(refusal(&["/{id"]).starts_with("setting `routes`: \"/{id\": "));
    assert!(refusal(&["/users/:id"]).contains("expected parameters in braces"));
    let conflict = refusal(&["/{a}", "/{b}"]);
    assert!(
        conflict.contains("/{a}") && conflict.contains("/{b}"),
        "{conflict}"
    );
}
