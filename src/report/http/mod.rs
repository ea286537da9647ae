//! The HTTP reporter.

mod host;
mod options;

pub use options::{HttpOptions, SystemInfoOptions};
