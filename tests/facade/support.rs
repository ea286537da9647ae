use oneup_metrics::testing::TestRegistry;
use oneup_metrics::{Format, RegistryOptions};

use super::facade;

/// Runs `work` with the facade leading to `test` on this thread.
pub fn recording<T>(test: &TestRegistry, work: impl FnOnce() -> T) -> T {
    facade::with_local_recorder(&test.registry().recorder(), work)
}

pub fn configure(test: &TestRegistry, change: impl FnOnce(&mut RegistryOptions)) {
    let mut options = test.registry().options();
    change(&mut options);
    test.registry().configure(&options).unwrap();
}

/// The JSON page's entry for the one series at `path`.
pub fn json(test: &TestRegistry, path: &str) -> serde_json::Value {
    let mut page = Vec::new();
    test.registry()
        .render(Format::Json, path, &mut page)
        .unwrap();
    serde_json::from_slice::<serde_json::Value>(&page).unwrap()["series"][0].take()
}
