//! `Config` and `start` with no file, whatever the features.

use std::time::Duration;

use oneup_metrics::{Config, Error, PrefixLimit, Registry, Running, global};

#[test]
fn the_default_config_runs_no_reporter_and_still_accounts_for_requests() {
    let registry = Registry::new();
    let running = registry.start(Config::default()).unwrap();
    assert_eq!(running.http_addr(), None);
    assert!(running.history().is_none());
    running.flush().unwrap();
    running.requests().start("id", "nodes", "PUT").report(200);
    assert_eq!(
        registry.value("app.application.byStatusCode.200").unwrap(),
        1
    );
}

#[test]
fn start_without_a_registry_starts_the_global_one() {
    let mut config = Config::default();
    config.metrics.gauge.push("declared.globally".into());
    let _running = oneup_metrics::start(config).unwrap();
    assert_eq!(global().value("declared.globally").unwrap(), 0);
}

#[test]
fn settings_made_in_code_are_checked_like_those_of_a_file() {
    let refused = |set: fn(&mut Config)| {
        let mut config = Config::default();
        set(&mut config);
        match Registry::new().start(config) {
            Err(Error::InvalidOption { key, .. }) => key,
            other => panic!("{other:?}"),
        }
    };
    assert_eq!(refused(|c| c.window = Duration::ZERO), "window");
    assert_eq!(refused(|c| c.prefix = Some("my app".into())), "prefix");
    assert_eq!(
        refused(|c| c.metrics.timer.push("a..b".into())),
        "metrics.timer[0]"
    );
    assert_eq!(
        refused(|c| c.metrics.custom = [("peak".into(), vec![])].into()),
        "metrics.peak"
    );
    assert_eq!(
        refused(|c| c.limits.push(PrefixLimit::new("a b").max_series(1))),
        "limits[0].prefix"
    );
    assert_eq!(
        refused(|c| c.requests.max_labels = 0),
        "requests.max_labels"
    );
    assert_eq!(
        refused(|c| c.history.insert(Default::default()).max_bytes = 0),
        "history.max_bytes"
    );
}

#[test]
fn running_can_be_shared_between_threads_and_dropped_on_any() {
    fn shareable<T: Send + Sync + 'static>(value: T) -> T {
        value
    }
    let config = shareable(Config::default());
    let running: Running = shareable(Registry::new().start(config).unwrap());
    let shown = std::thread::spawn(move || format!("{running:?}")).join();
    assert_eq!(shown.unwrap(), "Running { http_addr: None, .. }");
}

#[test]
fn declared_metrics_that_are_built_in_code_exist_from_the_start() {
    let mut metrics = oneup_metrics::DeclaredMetrics::default();
    metrics.counter.push("jobs".into());
    let mut config = Config::default();
    config.metrics = metrics;
    let registry = Registry::new();
    let _running = registry.start(config).unwrap();
    assert_eq!(registry.value("jobs").unwrap(), 0);
}
