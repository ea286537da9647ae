//! Request accounting for tower services, such as those of axum and hyper.

mod id;
mod layer;
mod service;

pub use layer::RequestLayer;
pub use service::{RequestFuture, RequestService};
