//! An axum service with two upstreams, whose requests are accounted for by the tower layer.
//!
//! ```sh
//! cargo run --release --features tower --example axum_requests [SERVICE_PORT [METRICS_PORT]]
//! ```
//!
//! It serves on loopback until it is interrupted, and prints the commands to try. Port 0 picks a
//! free port.

use std::error::Error;
use std::sync::atomic::{AtomicU64, Ordering};

use axum::extract::{Path, Request, State};
use axum::http::StatusCode;
use axum::middleware::{self, Next};
use axum::response::Response;
use axum::routing::get;
use axum::{Extension, Router};
use oneup_metrics::bridge::RequestLayer;
use oneup_metrics::report::HttpOptions;
use oneup_metrics::request::RequestHandle;
use oneup_metrics::{Config, time_call};
use tokio::net::TcpListener;

/// The first upstream: a task that owns the table of users and answers queries in turn.
mod user_db {
    use std::collections::HashMap;

    use tokio::sync::{mpsc, oneshot};

    pub type Pool = mpsc::Sender<(u32, oneshot::Sender<Option<String>>)>;

    pub fn open() -> Pool {
        let users: HashMap<u32, String> = (1..=100).map(|id| (id, format!("user{id}"))).collect();
        let (pool, mut queries): (Pool, _) = mpsc::channel(64);
        tokio::spawn(async move {
            while let Some((id, reply)) = queries.recv().await {
                // The handler is gone if its client hung up.
                let _ = reply.send(users.get(&id).cloned());
            }
        });
        pool
    }

    pub async fn fetch_user(pool: &Pool, id: u32) -> Option<String> {
        let (reply, row) = oneshot::channel();
        pool.send((id, reply)).await.ok()?;
        row.await.ok()?
    }
}

/// The second upstream: a blocking client, which is told only the request's id.
mod policy {
    pub fn may_read(request_id: &str, user: u32) -> bool {
        let request = oneup_metrics::request::by_id(request_id);
        request.time("authz.users.read", || user != 13)
    }
}

async fn user(
    State(pool): State<user_db::Pool>,
    Extension(request): Extension<RequestHandle>,
    Path(id): Path<u32>,
) -> Result<String, StatusCode> {
    if !policy::may_read(request.id(), id) {
        return Err(StatusCode::FORBIDDEN);
    }
    let name = time_call!(request, user_db::fetch_user(&pool, id).await);
    request.set_note("user", name.ok_or(StatusCode::NOT_FOUND)?);
    Ok(format!("{request}\n"))
}

// The server's own counts, kept without the library, to compare with the metrics.
static RECEIVED: AtomicU64 = AtomicU64::new(0);
static ANSWERED: AtomicU64 = AtomicU64::new(0);

async fn count(request: Request, next: Next) -> Response {
    RECEIVED.fetch_add(1, Ordering::Relaxed);
    let response = next.run(request).await;
    ANSWERED.fetch_add(1, Ordering::Relaxed);
    response
}

async fn own_counts() -> String {
    let [received, answered] = [&RECEIVED, &ANSWERED].map(|count| count.load(Ordering::Relaxed));
    format!("received: {received}\nanswered: {answered}\n")
}

fn port(position: usize, default: u16) -> Result<u16, String> {
    let Some(text) = std::env::args().nth(position) else {
        return Ok(default);
    };
    text.parse()
        .map_err(|_| format!("expected a port, found {text}"))
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let mut http = HttpOptions::default();
    http.port = port(2, 3339)?;
    let mut config = Config::default();
    config.http = Some(http);
    config.requests.app = "test_hero".into();
    config.requests.upstream_prefixes = vec!["rdbms".into(), "authz".into()];
    config
        .requests
        .modules
        .insert("user_db".into(), "rdbms".into());
    let running = oneup_metrics::start(config)?;

    let app = Router::new()
        .route("/users/{id}", get(user))
        .layer(RequestLayer::new(running.requests()))
        .layer(middleware::from_fn(count))
        // Added after the layers, so that neither counts it.
        .route("/own-counts", get(own_counts))
        .with_state(user_db::open());

    let listener = TcpListener::bind(("127.0.0.1", port(1, 3000)?)).await?;
    let service = listener.local_addr()?;
    let metrics = running.http_addr().ok_or("the reporter is not running")?;
    println!("service: {service}\nmetrics: {metrics}\n\nTry:");
    println!("  curl -s -H 'x-request-id: 7f3' {service}/users/7");
    println!("  wrk -t1 -c32 -d5s http://{service}/users/7");
    println!("  curl -s {service}/own-counts");
    println!("  curl -s {metrics}/test_hero/application/allRequests/started");
    println!("  curl -s {metrics}/test_hero/application/byStatusCode");
    println!("  curl -s {metrics}/test_hero/upstreamRequests");
    Ok(axum::serve(listener, app).await?)
}
