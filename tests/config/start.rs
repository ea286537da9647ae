//! What `start` does to the registry, and that a failed one does nothing.

use std::net::TcpListener;

use oneup_metrics::{Error, Registry};

use super::peak::Peak;
use super::support::{parse, text};

#[test]
fn declared_metrics_exist_with_their_kinds_and_placeholders_replaced() {
    let registry = Registry::new();
    let config = r#"
        inline = { "%dc%" = "fra1" }
        [metrics]
        counter = [["%dc%", "errors"], "twice", "twice"]
        gauge = ["level"]
        meter = ["rate"]
        histogram = ["size"]
        timer = ["%node%.time"]
    "#;
    let _running = registry.start(parse(config)).unwrap();
    for path in [
        "fra1.errors",
        "twice",
        "level",
        "rate.rate_1m",
        "size.sum",
        "%node%.time.sum_ms",
    ] {
        assert_eq!(registry.value(path).expect(path), 0);
    }
    assert!(matches!(
        registry.counter("level"),
        Err(Error::KindMismatch { .. })
    ));
    assert!(!text(&registry).contains('%'));
}

#[test]
fn a_custom_kind_is_declared_by_its_registered_name() {
    let registry = Registry::new();
    let config = parse("strict = true\n[metrics]\nPeak = ['queue.depth']");
    registry.register_kind("peak", Peak::default).unwrap();
    let _running = registry.start(config).unwrap();
    registry.custom("peak", "queue.depth").unwrap().update(7.0);
    assert_eq!(text(&registry), "queue.depth.highest: 7\n");
}

#[test]
fn strict_and_the_limits_hold_from_the_start() {
    let strict = Registry::new();
    let _running = strict
        .start(parse("strict = true\nmetrics.counter = ['known']"))
        .unwrap();
    strict.map().increment("known", 2);
    strict.map().increment("unknown", 1);
    assert_eq!(strict.value("known").unwrap(), 2);
    assert_eq!(strict.value("unknown"), None);

    let capped = Registry::new();
    let _running = capped
        .start(parse("[[limits]]\nprefix = 'users'\nmax_series = 1"))
        .unwrap();
    capped.counter("users.first").unwrap();
    assert!(matches!(
        capped.counter("users.second"),
        Err(Error::TooManySeries { .. })
    ));
}

#[test]
fn what_was_counted_before_the_start_is_kept() {
    let registry = Registry::new();
    registry.counter("early").unwrap().add(3);
    let _running = registry
        .start(parse("metrics.counter = ['early']"))
        .unwrap();
    assert_eq!(registry.value("early").unwrap(), 3);
}

#[test]
fn a_placeholder_may_be_defined_in_code_after_loading() {
    let mut config =
        parse("metrics.counter = ['%dc%.errors']\nlimits = [{ prefix = '%dc%', max_series = 1 }]");
    config.inline.insert("%dc%".into(), "ams3".into());
    let registry = Registry::new();
    let _running = registry.start(config).unwrap();
    assert_eq!(text(&registry), "ams3.errors: 0\n");
    assert!(registry.counter("ams3.more").is_err());
}

/// A config that would change much, and start every reporter.
fn everything(http_port: u16, push_port: u16, metrics: &str) -> oneup_metrics::Config {
    parse(&format!(
        "strict = true\nprefix = 'app'\ninline = {{ '%dc%' = 'fra1' }}\n\
         http.port = {http_port}\ngraphite.port = {push_port}\nstatsd.port = {push_port}\n\
         predefined = [{{ path = 'memory', source = 'memory' }}]\n\
         [metrics]\nmeter = ['new']\n{metrics}"
    ))
}

#[test]
fn a_failed_start_changes_no_setting_and_no_metric_and_can_be_tried_again() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = taken.local_addr().unwrap().port();
    let registry = Registry::new();
    registry.gauge("level").unwrap().set(4.0);

    let in_use = registry.start(everything(port, port, "")).unwrap_err();
    assert!(matches!(in_use, Error::Io { .. }), "{in_use:?}");
    assert!(in_use.to_string().contains(&port.to_string()), "{in_use}");
    registry
        .start(everything(0, port, "timer = ['level']"))
        .unwrap_err();
    registry
        .start(everything(0, port, "peak = ['depth']"))
        .unwrap_err();

    assert_eq!(text(&registry), "level: 4\n");
    assert_eq!(registry.options(), Default::default());
    assert_eq!(registry.export_options(), Default::default());
    taken.set_nonblocking(true).unwrap();
    assert!(taken.accept().is_err(), "Graphite was contacted");

    let running = registry.start(parse("http.port = 0")).unwrap();
    let page = crate::common::get(running.http_addr().unwrap(), "/level");
    assert_eq!(page, (200, "4\n".into()));
}

#[cfg(target_os = "linux")]
fn threads_and_descriptors() -> [usize; 2] {
    ["/proc/self/task", "/proc/self/fd"].map(|folder| std::fs::read_dir(folder).unwrap().count())
}

#[cfg(target_os = "linux")]
#[test]
fn a_failed_start_leaves_no_thread_and_no_open_port() {
    crate::alone::run(|| {
        let taken = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = taken.local_addr().unwrap().port();
        let registry = Registry::new();
        registry.gauge("level").unwrap();
        let before = threads_and_descriptors();
        let assert_nothing_is_left = || {
            assert_eq!(threads_and_descriptors()[1], before[1]);
            // A thread that has been joined stays listed until the kernel has finished with it.
            crate::common::eventually("no thread is left", || threads_and_descriptors() == before);
        };

        registry.start(everything(port, port, "")).unwrap_err();
        assert_nothing_is_left();
        // This one fails at the last step, with its port already bound.
        registry
            .start(everything(0, port, "timer = ['level']"))
            .unwrap_err();
        assert_nothing_is_left();
    });
}

#[cfg(target_os = "linux")]
#[test]
fn starting_and_dropping_again_and_again_leaks_no_thread_and_no_descriptor() {
    crate::alone::run(|| {
        let carbon = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = carbon.local_addr().unwrap().port();
        let _statsd = std::net::UdpSocket::bind(("127.0.0.1", port)).unwrap();
        let registry = Registry::new();
        // A meter starts the process's one upkeep thread, which stays.
        registry.meter("new").unwrap();
        let before = threads_and_descriptors();
        for _ in 0..5 {
            let running = registry.start(everything(0, port, "")).unwrap();
            assert_eq!(crate::common::get(running.http_addr().unwrap(), "/").0, 200);
        }
        crate::common::eventually("all is as before", || threads_and_descriptors() == before);
    });
}
