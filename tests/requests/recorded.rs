//! What a request leaves in the registry.

use oneup_metrics::RegistryOptions;
use oneup_metrics::request::{RequestOptions, Requests};

use crate::{Hero, common};

#[test]
fn a_report_records_each_timer_under_its_name_on_the_wire() {
    let hero = Hero::new();
    drop(hero.reference_request());
    let mut expected = [
        ("application.allRequests", 108.0),
        ("test-host.allRequests", 108.0),
        ("application.byRequestType.nodes.PUT", 108.0),
        ("upstreamRequests.rdbms", 1200.0),
        ("upstreamRequests.authz", 100.0),
        ("upstreamRequests.rdbms.nodes.put", 200.0),
        ("upstreamRequests.rdbms.nodes.fetch", 1000.0),
        ("upstreamRequests.authz.nodes.read", 100.0),
        (
            "application.byRequestType.nodes.PUT.upstreamRequests.rdbms",
            1200.0,
        ),
        (
            "application.byRequestType.nodes.PUT.upstreamRequests.authz",
            100.0,
        ),
    ];
    for (timer, millis) in expected {
        assert_eq!(hero.value(&format!("{timer}.count")), 1.0, "{timer}");
        assert_eq!(hero.value(&format!("{timer}.max_ms")), millis, "{timer}");
    }
    expected.sort_by_key(|(timer, _)| *timer);
    let mut timers = hero.timers("test_hero");
    timers.sort();
    assert_eq!(timers, expected.map(|(timer, _)| timer));
    assert_eq!(hero.value("application.byStatusCode.200"), 1.0);
    assert_eq!(hero.value("test-host.byStatusCode.200"), 1.0);
}

#[test]
fn starts_are_counted_below_the_timer_that_has_their_name() {
    let hero = Hero::new();
    let (first, _second) = (hero.start("1"), hero.start("2"));
    first.report(200);
    let types = "application.byRequestType.nodes.PUT";
    for name in ["application.allRequests", "test-host.allRequests", types] {
        assert_eq!(hero.value(&format!("{name}.started")), 2.0, "{name}");
        assert_eq!(hero.value(&format!("{name}.count")), 1.0, "{name}");
    }
    assert_eq!(hero.value("application.inFlight"), 1.0);
    assert!(!hero.page("").contains("oneup."));
}

#[cfg(all(feature = "http", feature = "config"))]
#[test]
fn the_http_reporter_serves_a_requests_figures() {
    let mut hero = Hero::new();
    let config = "[http]\nport = 0\n[requests]\napp = 'test_hero'\nupstream_prefixes = ['rdbms']";
    let running = hero.registry.start(config.parse().unwrap()).unwrap();
    hero.requests = running.requests().clone();
    drop(hero.reference_request());

    let get = |path| common::get(running.http_addr().unwrap(), path);
    let (status, page) = get("/test_hero/upstreamRequests");
    assert_eq!(status, 200);
    for line in [
        "rdbms.max_ms: 1200",
        "rdbms.nodes.put.count: 1",
        "authz.nodes.read.sum_ms: 100",
    ] {
        assert!(page.lines().any(|other| other == line), "{line} in {page}");
    }
    assert_eq!(get("/test_hero/application/allRequests/count").1, "1\n");
    assert_eq!(get("/test_hero/application/allRequests/started").1, "1\n");
    assert_eq!(get("/test_hero/application/inFlight").1, "0\n");
}

#[test]
fn removed_metrics_come_back_with_the_next_request() {
    let hero = Hero::new();
    drop(hero.reference_request());
    let timers = hero.timers("test_hero");
    hero.registry.remove("test_hero");
    drop(hero.reference_request());
    assert_eq!(hero.timers("test_hero"), timers);
    assert_eq!(hero.value("upstreamRequests.rdbms.count"), 1.0);
    assert_eq!(hero.value("application.allRequests.started"), 1.0);

    assert_eq!(hero.registry.remove("test_hero.application.inFlight"), 1);
    let _open = hero.start("id");
    assert_eq!(hero.value("application.inFlight"), 1.0);
    assert!(!hero.page("").contains("oneup."));
}

#[test]
fn a_reset_does_not_put_the_in_flight_gauge_out_of_step() {
    let hero = Hero::new();
    let request = hero.start("id");
    hero.registry.reset("");
    assert_eq!(hero.value("application.inFlight"), 1.0);
    request.report(200);
    assert_eq!(hero.value("application.inFlight"), 0.0);
}

#[test]
fn two_sets_of_requests_for_one_app_add_up() {
    let hero = Hero::new();
    let mut options = RequestOptions::default();
    options.app = "test_hero".into();
    let more = Requests::new(&hero.registry, &options).unwrap();
    let _open = [
        hero.start("1"),
        more.start("2", "nodes", "PUT"),
        Hero::new().start("3"),
    ];
    assert_eq!(hero.value("application.allRequests.started"), 2.0);
    assert_eq!(hero.value("application.inFlight"), 2.0);
}

#[test]
fn a_strict_registry_takes_request_metrics_as_declared() {
    let hero = Hero::new();
    let mut options = RegistryOptions::default();
    options.strict = true;
    hero.registry.configure(&options).unwrap();
    drop(hero.reference_request());
    assert_eq!(hero.timers("test_hero").len(), 10);
}

#[test]
fn a_name_that_the_registry_refuses_is_counted_until_it_is_free() {
    let hero = Hero::new();
    hero.registry
        .gauge("test_hero.upstreamRequests.authz")
        .unwrap();
    (0..3).for_each(|_| drop(hero.reference_request()));
    assert_eq!(hero.at("oneup.dropped.wrong_kind"), 3.0);
    assert_eq!(hero.value("upstreamRequests.rdbms.count"), 3.0);

    hero.registry.remove("test_hero.upstreamRequests.authz");
    drop(hero.reference_request());
    assert_eq!(hero.value("upstreamRequests.authz.count"), 1.0);
}

#[test]
fn request_metrics_obey_max_series() {
    let hero = Hero::new();
    let mut options = RegistryOptions::default();
    options.max_series = 5;
    hero.registry.configure(&options).unwrap();
    drop(hero.reference_request());
    // One request touches ten timers, five counters and the gauge.
    assert_eq!(hero.at("oneup.dropped.max_series"), 11.0);
    assert!(!common::logs::containing("max_series").is_empty());
}
