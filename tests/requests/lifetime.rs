//! Sharing, ids, ownership and abandonment.

use std::sync::Barrier;
use std::thread;

use oneup_metrics::request::{self, Grouping, RequestHandle};
use oneup_metrics::time_call;

use crate::{Hero, common, ms, poll_once};

#[test]
fn threads_that_share_a_request_lose_no_call() {
    let hero = Hero::new();
    let request = hero.start("shared");
    thread::scope(|scope| {
        for n in 0..8 {
            let (borrowed, handle) = (&request, request.handle());
            scope.spawn(move || {
                for _ in 0..500 {
                    borrowed.record("rdbms.common", ms(1));
                    handle.record(&format!("authz.thread{n}"), ms(2));
                }
            });
        }
    });
    assert!(request.is_open());
    let snapshot = request.snapshot(Grouping::Both);
    assert_eq!(
        (snapshot.count("rdbms.common"), snapshot.time("authz")),
        (4000, ms(8000))
    );
    assert_eq!(snapshot.count("authz.thread7"), 500);
}

#[test]
fn code_that_has_only_the_id_times_calls_through_it() {
    let hero = Hero::new();
    let request = hero.start("only-the-id");
    hero.requests.by_id("only-the-id").record("rdbms.a", ms(1));
    let far_away = || request::by_id("only-the-id").record("rdbms.b", ms(2));
    thread::spawn(far_away).join().unwrap();
    assert_eq!(request.snapshot(Grouping::Prefix).time("rdbms"), ms(3));
    request.report(200);
    assert_eq!(request::by_id("only-the-id").id(), "");
}

#[test]
fn with_an_unknown_id_a_call_simply_runs() {
    let hero = Hero::new();
    for nothing in [
        hero.requests.by_id("?"),
        request::by_id("?"),
        RequestHandle::default(),
    ] {
        assert_eq!(nothing.time("rdbms.a", || 1), 1);
        assert_eq!(time_call!(nothing, std::cmp::max(1, 2)), 2);
        let mut future = nothing.time_future("rdbms.a", std::future::ready(3));
        assert_eq!(poll_once(&mut future), 3.into());
        nothing.set_note("key", "value");
        nothing.report(200);
        assert!(!nothing.is_open() && nothing.notes().is_empty());
        assert_eq!(nothing.snapshot(Grouping::Both).to_string(), "req_time=0");
    }
    assert_eq!(hero.page(""), "");
}

#[test]
fn an_id_in_two_registries_finds_that_of_the_enabled_map() {
    let heroes = [Hero::new(), Hero::new()];
    let _open = [("first", &heroes[0]), ("second", &heroes[1])]
        .map(|(label, hero)| hero.requests.start("in-two-registries", label, "GET"));
    for (label, hero) in ["first", "second"].into_iter().zip(&heroes) {
        let _enabled = hero.registry.map().enable();
        assert_eq!(request::by_id("in-two-registries").label(), label);
    }
}

#[test]
fn the_older_request_of_a_reused_id_never_unregisters_the_newer() {
    let hero = Hero::new();
    let [reported, abandoned, newest] =
        ["a", "b", "c"].map(|label| hero.requests.start("reused", label, "GET"));
    assert_eq!(hero.requests.in_flight(), 3);
    reported.report(200);
    drop(abandoned);
    assert_eq!(hero.requests.by_id("reused").label(), "c");
    newest.report(200);
    assert!(!hero.requests.by_id("reused").is_open());
    assert_eq!(hero.value("application.byStatusCode.200"), 2.0);
    assert_eq!(hero.requests.in_flight(), 0);
}

#[test]
fn an_empty_id_finds_nothing_and_its_request_still_counts() {
    let hero = Hero::new();
    let request = hero.start("");
    assert!(!hero.requests.by_id("").is_open());
    assert_eq!(hero.value("application.inFlight"), 1.0);
    request.report(200);
    assert_eq!(hero.value("application.inFlight"), 0.0);
}

#[test]
fn long_ids_are_cut_and_still_told_apart() {
    let hero = Hero::new();
    let id = |end| "é".repeat(5000) + end;
    let open = ["a", "b"].map(|end| hero.requests.start(id(end), end, "GET"));
    assert_eq!(open[0].id(), "é".repeat(128));
    assert_eq!(hero.requests.by_id(&id("a")).label(), "a");
    assert_eq!(hero.requests.by_id(&id("b")).label(), "b");
    assert!(!hero.requests.by_id(&id("c")).is_open());
}

#[test]
fn of_racing_reports_exactly_one_counts() {
    let hero = Hero::new();
    for _ in 0..50 {
        let (request, barrier) = (hero.start("raced"), Barrier::new(4));
        thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(|| (barrier.wait(), request.report(200)));
            }
        });
    }
    assert_eq!(hero.value("application.byStatusCode.200"), 50.0);
    assert_eq!(hero.value("application.allRequests.count"), 50.0);
    assert_eq!(
        (hero.own("repeated_reports"), hero.own("abandoned")),
        (150.0, 0.0)
    );
    assert_eq!(
        common::logs::containing("to no effect: id=\"raced\"").len(),
        1
    );
}

#[tokio::test]
async fn ownership_passes_to_another_thread_or_task() {
    let hero = Hero::new();
    let opener = hero.clone();
    let request = thread::spawn(move || opener.start("moved")).join().unwrap();
    assert!(hero.requests.by_id("moved").is_open());
    tokio::spawn(async move { request.report(204) })
        .await
        .unwrap();
    assert_eq!(hero.value("application.byStatusCode.204"), 1.0);
    assert_eq!(hero.own("abandoned"), 0.0);
}

#[test]
fn a_request_whose_owner_goes_away_is_logged_counted_kept_and_cleaned_up() {
    let hero = Hero::new();
    let request = hero.start("orphan");
    let handle = request.handle();
    let clock = hero.clock.clone();
    let owner = thread::spawn(move || {
        request.time("rdbms.nodes.fetch", || {
            clock.advance(ms(40));
            panic!("the owner dies mid-call");
        })
    });
    assert!(owner.join().is_err());

    let line = "id=\"orphan\" label=nodes action=PUT status=abandoned req_time=40 rdbms_time=40";
    assert_eq!(common::logs::containing(line).len(), 1);
    assert_eq!(hero.own("abandoned"), 1.0);
    assert_eq!(hero.value("application.byStatusCode.abandoned"), 1.0);
    assert_eq!(hero.value("application.allRequests.max_ms"), 40.0);
    assert_eq!(
        hero.value("upstreamRequests.rdbms.nodes.fetch.max_ms"),
        40.0
    );
    assert!(!handle.is_open() && hero.requests.by_id("orphan").id().is_empty());
    assert_eq!(hero.value("application.inFlight"), 0.0);

    handle.report(200);
    assert_eq!(hero.value("application.byStatusCode.200"), 0.0);
}

#[test]
fn a_call_that_outlives_its_request_is_recorded_on_its_own() {
    let hero = Hero::new();
    let request = hero.start("id");
    let slow = request.start_call("rdbms.slow");
    request.report(504);
    hero.pass(900);
    drop(slow);
    assert_eq!(hero.value("upstreamRequests.rdbms.slow.max_ms"), 900.0);
    assert_eq!(hero.value("upstreamRequests.rdbms.max_ms"), 900.0);
    assert_eq!(hero.value("application.allRequests.count"), 1.0);
    assert_eq!(hero.own("late_calls"), 1.0);
    assert_eq!(request.snapshot(Grouping::Both).to_string(), "req_time=0");
}

#[test]
fn many_threads_with_clashing_ids_and_new_labels_count_exactly() {
    let hero = Hero::new();
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| {
                for n in 0..400 {
                    let label = format!("type{}", n % 20);
                    let request = hero.requests.start(format!("id{}", n % 3), &label, "GET");
                    request.record(&format!("rdbms.call{}", n % 40), ms(1));
                    request.report(200);
                }
            });
        }
    });
    assert_eq!(hero.value("test-host.allRequests.started"), 3200.0);
    assert_eq!(
        hero.value("application.byRequestType.type19.GET.count"),
        160.0
    );
    assert_eq!(hero.value("upstreamRequests.rdbms.call39.count"), 80.0);
    assert_eq!(hero.value("upstreamRequests.rdbms.count"), 3200.0);
    assert_eq!(hero.requests.in_flight(), 0);
}

#[test]
fn requests_that_are_over_keep_no_registry_alive() {
    let witness = std::sync::Arc::new(());
    let (hero, held) = (Hero::new(), witness.clone());
    // Not a series: a thread's cache may keep one of those.
    hero.registry
        .set_timing_sink(move |_: &str, _| _ = &held.clone());
    drop(hero.reference_request());
    drop(hero.start("abandoned"));
    drop(hero);
    common::eventually("the registry is freed", || {
        std::sync::Arc::strong_count(&witness) == 1
    });
}
