//! When a request ends, how, and what passes through meanwhile.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderMap, Response, StatusCode};
use axum::routing::{get, post};
use futures_util::{StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper::body::Frame;
use hyper_util::rt::TokioIo;
use oneup_metrics::bridge::HttpLayer;
use oneup_metrics::{ManualClock, Registry};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tower::{Layer, Service, ServiceExt, service_fn};

use crate::{listen, outcomes, series, sizes};

/// A body that gives `abc`, and then what `rest` does.
fn streamed(rest: impl StreamExt<Item = io::Result<Frame<Bytes>>> + Send + 'static) -> Body {
    Body::new(StreamBody::new(
        stream::iter([Ok(Frame::data("abc".into()))]).chain(rest),
    ))
}

async fn serve(app: Router) -> (Registry, SocketAddr) {
    let (registry, (listener, address)) = (Registry::new(), listen().await);
    tokio::spawn(axum::serve(listener, app.layer(HttpLayer::new(&registry))).into_future());
    (registry, address)
}

async fn send(address: SocketAddr, line: &str, rest: &str) -> TcpStream {
    let mut stream = TcpStream::connect(address).await.unwrap();
    let request = format!("{line} HTTP/1.1\r\nHost: a\r\n{rest}");
    stream.write_all(request.as_bytes()).await.unwrap();
    stream
}

/// All that the server says before it closes the connection.
async fn exchange(address: SocketAddr, line: &str, rest: &str) -> String {
    let (rest, mut reply) = (format!("Connection: close\r\n{rest}"), Vec::new());
    _ = send(address, line, &rest)
        .await
        .read_to_end(&mut reply)
        .await;
    String::from_utf8(reply).unwrap()
}

async fn read_until(stream: &mut TcpStream, end: &str) {
    let mut read = Vec::new();
    while !read.ends_with(end.as_bytes()) {
        read.push(stream.read_u8().await.unwrap());
    }
}

#[tokio::test]
async fn a_request_is_active_and_timed_until_its_body_ends() {
    let clock = ManualClock::new();
    let registry = Registry::with_clock(&clock);
    let reply = async |_| Ok::<_, Infallible>(Response::new(streamed(stream::empty())));
    let service = HttpLayer::new(&registry).layer(service_fn(reply));
    let mut body = service
        .oneshot(Request::new(Body::empty()))
        .await
        .unwrap()
        .into_body();
    body.frame().await.unwrap().unwrap();
    clock.advance(Duration::from_secs(3));
    let state = || {
        ["active_requests", "request_duration_seconds_sum"]
            .map(|name| series(&registry, name, &[]).concat())
    };
    assert_eq!(state(), ["1", ""]);
    assert!(body.frame().await.is_none());
    assert_eq!(state(), ["0", "3"]);
}

#[tokio::test]
async fn a_broken_body_a_hang_up_and_a_panic_each_have_their_own_error_type() {
    async fn panics<T>() -> T {
        std::panic::resume_unwind(Box::new(()))
    }
    let (called, mut calls) = tokio::sync::mpsc::channel(1);
    let hangs = async move || {
        called.send(()).await.unwrap();
        std::future::pending::<()>().await;
    };
    let app = Router::new()
        .route(
            "/broken",
            get(async || streamed(stream::iter([Err(io::Error::other("lost"))]))),
        )
        .route(
            "/short",
            get(async || ([("content-length", "9")], streamed(stream::empty()))),
        )
        .route("/endless", get(async || streamed(stream::pending())))
        .route("/hangs", get(hangs))
        .route("/panics", get(panics::<()>))
        .route(
            "/panics-late",
            get(async || streamed(stream::once(panics()))),
        );
    let (registry, address) = serve(app).await;
    for path in ["broken", "short", "panics", "panics-late"] {
        exchange(address, &format!("GET /{path}"), "\r\n").await;
    }
    read_until(&mut send(address, "GET /endless", "\r\n").await, "abc\r\n").await;
    let waiting = send(address, "GET /hangs", "\r\n").await;
    calls.recv().await;
    drop(waiting);
    assert_eq!(
        outcomes(&registry).await,
        [
            "/broken 200 body_error 1",
            "/endless 200 cancelled 1",
            "/hangs cancelled 1",
            "/panics panic 1",
            "/panics-late 200 panic 1",
            "/short 200 body_error 1",
        ]
    );
    assert_eq!(
        sizes(&registry)[1],
        [
            "/broken 3",
            "/endless 3",
            "/hangs 0",
            "/panics 0",
            "/panics-late 3",
            "/short 3"
        ]
    );
}

#[tokio::test]
async fn a_service_that_fails_or_panics_in_call_is_recorded_and_its_error_passes() {
    let registry = Registry::new();
    let mut service = HttpLayer::new(&registry).layer(service_fn(|request: Request| {
        assert_eq!(request.uri(), "/");
        async { Err::<Response<Body>, _>("down") }
    }));
    assert_eq!(service.call(Request::default()).await.unwrap_err(), "down");
    let call = || drop(service.call(Request::get("/other").body(Body::empty()).unwrap()));
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(call)).unwrap_err();
    assert_eq!(outcomes(&registry).await, ["panic 1", "service_error 1"]);
}

#[tokio::test]
async fn a_body_that_the_server_has_no_need_to_read_to_its_end_is_no_error() {
    let unread = |status: u16, length: Option<&'static str>| {
        let mut response = Response::builder().status(status);
        if let Some(length) = length {
            response = response.header("content-length", length);
        }
        response.body(streamed(stream::pending())).unwrap()
    };
    let app = Router::new()
        .route("/head", get(async || "a body"))
        .route("/204", get(async move || unread(204, None)))
        .route("/304", get(async move || unread(304, Some("50"))))
        .route("/whole", get(async move || unread(200, Some("3"))));
    let (registry, address) = serve(app).await;
    assert!(
        exchange(address, "HEAD /head", "\r\n")
            .await
            .contains("content-length: 6\r\n")
    );
    for path in ["204", "304", "whole"] {
        exchange(address, &format!("GET /{path}"), "\r\n").await;
    }
    assert_eq!(
        outcomes(&registry).await,
        ["/204 204 1", "/304 304 1", "/head 200 1", "/whole 200 1"]
    );
    assert_eq!(
        sizes(&registry)[1],
        ["/204 0", "/304 0", "/head 0", "/whole 3"]
    );
}

#[tokio::test]
async fn uploads_are_measured_and_lengths_and_trailers_pass_through_both_ways() {
    let echo = async |request: Request| {
        let hint = request.body().size_hint().exact();
        let body = request.into_body().collect().await.unwrap();
        format!(
            "{hint:?} {:?} {:?}",
            body.trailers().map(|all| all["sum"].clone()),
            body.to_bytes()
        )
    };
    let trailed = async || {
        let trailers = HeaderMap::from_iter([("sum".try_into().unwrap(), 7.into())]);
        (
            [("trailer", "sum")],
            streamed(stream::iter([Ok(Frame::trailers(trailers))])),
        )
    };
    let app = Router::new()
        .route("/stated", post(echo))
        .route("/chunked", post(echo))
        .route("/trailed", get(trailed));
    let (registry, address) = serve(app).await;
    let stated = exchange(address, "POST /stated", "Content-Length: 2\r\n\r\nhi").await;
    assert!(
        stated.contains("content-length: 18\r\n") && stated.ends_with(r#"Some(2) None b"hi""#),
        "{stated}"
    );
    let chunks = "Transfer-Encoding: chunked\r\n\r\n2\r\nhi\r\n3\r\nyou\r\n0\r\nsum: 5\r\n\r\n";
    let chunked = exchange(address, "POST /chunked", chunks).await;
    assert!(chunked.ends_with(r#"None Some("5") b"hiyou""#), "{chunked}");
    let trailed = exchange(address, "GET /trailed", "TE: trailers\r\n\r\n").await;
    assert!(
        trailed.ends_with("3\r\nabc\r\n0\r\nsum: 7\r\n\r\n"),
        "{trailed}"
    );

    assert_eq!(
        outcomes(&registry).await,
        ["/chunked 200 1", "/stated 200 1", "/trailed 200 1"]
    );
    assert_eq!(
        sizes(&registry),
        [
            ["/chunked 5", "/stated 2", "/trailed 0"],
            ["/chunked 23", "/stated 18", "/trailed 3"]
        ]
    );
}

#[tokio::test]
async fn a_great_length_that_a_client_only_states_is_not_believed() {
    let (registry, address) = serve(Router::new().route("/", post(async |_: Bytes| ()))).await;
    let mut stream = send(
        address,
        "POST /",
        "Content-Length: 1000000000000\r\n\r\nabc",
    )
    .await;
    stream.shutdown().await.unwrap();
    crate::until("it is recorded", move || sizes(&registry)[0] == ["/ 3"]).await;
}

#[tokio::test]
async fn a_limit_further_out_on_a_streamed_upload_still_gives_its_413() {
    let app = Router::new()
        .route("/", post(async |_: Bytes| ()))
        .layer(HttpLayer::new(&Registry::new()));
    let upload = http_body_util::Limited::new(
        StreamBody::new(stream::iter([io::Result::Ok(Frame::data(Bytes::from(
            "abc",
        )))])),
        2,
    );
    let response = app.oneshot(Request::post("/").body(upload).unwrap()).await;
    assert_eq!(response.unwrap().status(), 413);
}

#[tokio::test]
async fn a_whole_body_that_is_shorter_than_its_header_says_is_an_error() {
    let registry = Registry::new();
    let app = Router::new().route("/", get(([("content-length", "10")], "hello")));
    crate::get_all(&app.layer(HttpLayer::new(&registry)), &["/"]).await;
    assert_eq!(outcomes(&registry).await, ["/ 200 body_error 1"]);
}

#[tokio::test]
async fn an_upgrade_ends_its_request_and_the_connection_goes_on() {
    let upgrade = async |request: Request| {
        tokio::spawn(async {
            let (mut from, mut to) =
                tokio::io::split(TokioIo::new(hyper::upgrade::on(request).await.unwrap()));
            tokio::io::copy(&mut from, &mut to).await
        });
        (
            StatusCode::SWITCHING_PROTOCOLS,
            [("connection", "upgrade"), ("upgrade", "echo")],
        )
    };
    let (registry, address) = serve(Router::new().route("/echo", get(upgrade))).await;
    let mut stream = send(
        address,
        "GET /echo",
        "Connection: upgrade\r\nUpgrade: echo\r\n\r\n",
    )
    .await;
    read_until(&mut stream, "\r\n\r\n").await;
    stream.write_all(b"ping").await.unwrap();
    read_until(&mut stream, "ping").await;
    assert_eq!(outcomes(&registry).await, ["/echo 101 1"]);
}
