//! The reporters: the HTTP server, and pushing to Graphite and StatsD.

mod http;
mod push;

pub use self::http::*;
pub use self::push::*;
