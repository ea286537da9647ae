//! An axum service that gives Prometheus the rate, errors and latency of each route.
//!
//! ```sh
//! cargo run --release --features tower,tokio --example axum_service [PORT]
//! ```
//!
//! It serves on loopback until it is interrupted. `ONEUP_HTTP_PORT` moves the metrics from port 3339.

use std::error::Error;
use std::time::Duration;

use axum::{Router, extract::Path, http::StatusCode, routing::get};
use oneup_metrics::{Config, bridge::HttpLayer};
use tokio::{net::TcpListener, runtime::Handle};

async fn user(Path(id): Path<u32>) -> Result<String, StatusCode> {
    match id {
        13 => Err(StatusCode::INTERNAL_SERVER_ERROR),
        _ => Ok(format!("user {id}\n")),
    }
}

async fn report() -> &'static str {
    tokio::time::sleep(Duration::from_millis(30)).await;
    "all is well\n"
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    oneup_metrics::start(Config::from_env()?)?.detach();
    let registry = oneup_metrics::global();
    registry.watch_runtime("main", &Handle::current())?;
    let app = Router::new()
        .route("/users/{id}", get(user))
        .route("/report", get(report))
        .layer(HttpLayer::new(registry));

    let port = std::env::args()
        .nth(1)
        .map_or(Ok(3000), |port| port.parse())?;
    let listener = TcpListener::bind(("127.0.0.1", port)).await?;
    println!("http://{}", listener.local_addr()?);
    Ok(axum::serve(listener, app).await?)
}
