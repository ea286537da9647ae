//! Layers for tower services, such as those of axum, hyper and tonic: request accounting here, and
//! the metrics of an HTTP server in [`server`].

mod id;
mod layer;
mod server;
mod service;

pub use layer::RequestLayer;
pub use server::{CountedBody, HttpBody, HttpFuture, HttpLayer, HttpService};
pub use service::{RequestFuture, RequestService};
