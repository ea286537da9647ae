//! The names, labels and bounds of the conventions, the user's own labels, and a hostile client.

use std::time::Duration;

use axum::http::{Request, StatusCode};
use axum::routing::{any, get};
use axum::{Extension, Router};
use oneup_metrics::bridge::HttpLayer;
use oneup_metrics::{ExportOptions, HistogramExport, ManualClock, Registry};

use crate::{call, common, counts, get_all, page, series};

#[tokio::test]
async fn prometheus_gets_the_names_labels_and_bounds_of_the_conventions() {
    let clock = ManualClock::new();
    let registry = Registry::with_clock(&clock);
    let slow = async move || {
        clock.advance(Duration::from_millis(75));
        (StatusCode::BAD_GATEWAY, "no upstream")
    };
    let app = Router::new()
        .route("/a/{b}", get(slow))
        .layer(HttpLayer::new(&registry));
    get_all(&app, &["/a/1"]).await;
    let labels = "{error_type=\"502\",http_request_method=\"GET\",http_response_status_code=\"502\",\
                  http_route=\"/a/{b}\",network_protocol_version=\"1.1\",url_scheme=\"http\"}";
    let page = page(&registry);
    for line in [
        "# TYPE http_server_request_duration_seconds histogram",
        &format!("http_server_request_duration_seconds_sum{labels} 0.075"),
        &format!("http_server_request_body_size_bytes_count{labels} 1"),
        &format!("http_server_response_body_size_bytes_sum{labels} 11"),
        "http_server_active_requests{http_request_method=\"GET\",url_scheme=\"http\"} 0",
    ] {
        assert!(page.lines().any(|found| found == line), "{line}\n{page}");
    }
    let buckets = || series(&registry, "request_duration_seconds_bucket", &["le"]).join(", ");
    assert_eq!(
        buckets(),
        "+Inf 1, 0.005 0, 0.01 0, 0.025 0, 0.05 0, 0.075 1, 0.1 1, 0.25 1, 0.5 1, 0.75 1, 1.0 1, \
         10.0 1, 2.5 1, 5.0 1, 7.5 1"
    );

    let mut options = ExportOptions::default();
    let rule = HistogramExport::new("http.server.request.duration").buckets([0.2]);
    options.prometheus.histograms.push(rule);
    registry.configure_export(&options).unwrap();
    registry.remove("http");
    get_all(&app, &["/a/1", "/a/2"]).await;
    assert_eq!(buckets(), "+Inf 2, 0.2 2");
}

#[tokio::test]
async fn the_sizes_can_be_left_out() {
    let registry = Registry::new();
    let layer = HttpLayer::new(&registry).without_body_sizes();
    get_all(
        &Router::new().route("/", get("body")).layer(layer),
        &["/", "/"],
    )
    .await;
    assert_eq!(counts(&registry, &["http_route"]), ["/ 2"]);
    assert!(!page(&registry).contains("body_size"));
}

#[tokio::test]
async fn only_known_methods_and_two_schemes_are_named() {
    let labels = ["http_request_method", "url_scheme"];
    let run = async |configure: fn(HttpLayer) -> HttpLayer| {
        let registry = Registry::new();
        let app = Router::new()
            .route("/", any(()))
            .layer(configure(HttpLayer::new(&registry)));
        for (method, uri) in [
            ("GET", "/"),
            ("get", "ftp://a/"),
            ("QUERY", "https://a/"),
            ("PURGE", "/"),
        ] {
            call(&app, Request::builder().method(method).uri(uri)).await;
        }
        counts(&registry, &labels)
    };
    assert_eq!(
        run(|layer| layer).await,
        ["GET http 1", "QUERY https 1", "_OTHER http 2"]
    );
    assert_eq!(
        run(|layer| layer.known_methods(["PURGE"]).https()).await,
        ["PURGE https 1", "_OTHER https 3"]
    );
}

#[test]
fn the_conventions_variable_replaces_the_known_methods() {
    let prepare = |mut command: std::process::Command| {
        command.env("OTEL_INSTRUMENTATION_HTTP_KNOWN_METHODS", "PURGE, POST");
        command
    };
    crate::alone::run_with(prepare, || {
        let (registry, runtime) = (Registry::new(), tokio::runtime::Runtime::new().unwrap());
        let app = Router::new()
            .route("/", any(()))
            .layer(HttpLayer::new(&registry));
        for method in ["GET", "POST", "PURGE"] {
            runtime.block_on(call(&app, Request::builder().method(method)));
        }
        assert_eq!(
            counts(&registry, &["http_request_method"]),
            ["POST 1", "PURGE 1", "_OTHER 1"]
        );
    });
}

#[tokio::test]
async fn labels_come_from_the_request_and_the_response_and_each_has_a_bound() {
    common::logs::capture();
    let registry = Registry::new();
    let layer = HttpLayer::new(&registry)
        .request_label("tenant", 2, |request| {
            request.headers.get("x-tenant")?.to_str().ok()
        })
        .response_label("cache", 5, |response| {
            response.extensions.get::<&str>().copied()
        })
        .response_label("error.type", 5, |response| {
            (response.status == 404).then_some("missing")
        });
    let app = Router::new()
        .route("/", get((Extension("hit"), ())))
        .layer(layer);
    for tenant in [&"x".repeat(1025), "a", "b\\n", "c", "a", "d", ""] {
        call(&app, Request::get("/").header("x-tenant", tenant)).await;
    }
    get_all(&app, &["/nowhere"]).await;
    assert_eq!(
        counts(&registry, &["tenant", "cache", "error_type"]),
        [
            "_OTHER hit 3",
            "a hit 2",
            "b\\\\n hit 1",
            "hit 1",
            "missing 1"
        ]
    );
    assert_eq!(common::logs::containing("label \"tenant\"").len(), 1);
}

#[tokio::test]
async fn layers_with_different_labels_on_one_registry_stay_apart() {
    let registry = Registry::new();
    for name in ["a", "b", "a"] {
        let layer = HttpLayer::new(&registry).request_label(name, 1, |_| Some("v"));
        get_all(&Router::new().route("/", get(())).layer(layer), &["/"]).await;
    }
    assert_eq!(counts(&registry, &["a"]), ["1", "v 2"]);
}

#[tokio::test]
async fn no_method_path_scheme_or_header_makes_series_without_bound() {
    let (registry, mut rng) = (Registry::new(), fastrand::Rng::with_seed(13));
    let layer = HttpLayer::new(&registry)
        .request_label("x", 3, |request| request.headers.get("x")?.to_str().ok());
    let echo = async |headers: axum::http::HeaderMap| [("grpc-status", headers["x"].clone())];
    let app = Router::new().route("/a/{b}", any(echo)).layer(layer);
    let mut word = || String::from_iter((0..8).map(|_| rng.alphabetic()));
    for n in 0..2000 {
        let uri = format!(
            "{}://{}/{}/{}?{}",
            word(),
            word(),
            [&word(), "a"][n % 2],
            word(),
            word()
        );
        let request = Request::builder().method(&*word()).uri(uri);
        call(
            &app,
            request
                .header("x", word())
                .header("x-forwarded-proto", word()),
        )
        .await;
    }
    let all = counts(
        &registry,
        &[
            "http_route",
            "http_request_method",
            "rpc_response_status_code",
        ],
    );
    assert_eq!(
        all,
        [
            "/a/{b} _OTHER UNKNOWN 1",
            "/a/{b} _OTHER UNKNOWN 999",
            "_OTHER 1",
            "_OTHER 1",
            "_OTHER 998"
        ]
    );
    assert_eq!(registry.remove(""), 1 + 3 * 5);
}
