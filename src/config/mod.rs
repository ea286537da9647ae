//! The settings, the file that holds them, and `start`, which wires the parts together.

mod check;
mod declared;
#[cfg(feature = "config")]
mod file;
mod layers;
mod origin;
mod running;
mod settings;
mod start;

pub use declared::DeclaredMetrics;
#[cfg(all(fuzzing, feature = "config"))]
pub use file::fuzz_config;
pub use running::Running;
pub use settings::Config;
pub use start::start;
