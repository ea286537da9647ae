//! Handles and cached keys, against series that come and go.

use std::thread;
use std::time::Duration;

use oneup_metrics::PrefixLimit;
use oneup_metrics::testing::TestRegistry;

use super::facade::{self, counter, gauge, histogram};
use super::support::{configure, json, recording};

/// A registry in which everything under `app` expires after a minute.
fn expiring() -> TestRegistry {
    let test = TestRegistry::new();
    let limit = PrefixLimit::new("app").expire_after(Duration::from_secs(60));
    configure(&test, |options| options.limits.push(limit));
    test
}

fn idle(test: &TestRegistry) {
    for _ in 0..10 {
        test.clock().advance(Duration::from_secs(30));
    }
}

/// More keys than a thread's cache holds.
const MANY: u64 = 20_000;

#[test]
fn a_cached_key_does_not_keep_its_series_from_expiring() {
    let test = expiring();
    let job = || recording(&test, || counter!("app.jobs").increment(1));
    recording(&test, || facade::describe_counter!("app.jobs", "Jobs done"));
    job();
    job();
    idle(&test);
    test.assert_text("app", "");

    job();
    test.assert_text("app", "jobs: 1");
    assert_eq!(json(&test, "app.jobs")["help"], "Jobs done");
}

#[test]
fn a_held_handle_keeps_its_series_until_it_is_dropped() {
    let test = expiring();
    let held = recording(&test, || {
        (counter!("app.a"), gauge!("app.b"), histogram!("app.c"))
    });
    held.0.increment(3);
    held.1.set(4.0);
    held.2.record(5.0);
    idle(&test);
    assert_eq!(
        ["app.a", "app.b", "app.c.sum"].map(|path| test.value(path).as_f64()),
        [3.0, 4.0, 5.0]
    );

    drop(held);
    idle(&test);
    test.assert_text("app", "");
}

#[test]
fn a_handle_keeps_its_series_after_the_thread_that_made_it_has_gone() {
    let test = expiring();
    let maker = test.clone();
    let held = thread::spawn(move || {
        recording(&maker, || {
            counter!("app.dropped").increment(1);
            counter!("app.held")
        })
    });
    let held = held.join().unwrap();
    held.increment(1);
    idle(&test);
    test.assert_text("app", "held: 1");
}

#[test]
fn a_handle_whose_series_was_removed_brings_it_back_from_zero_and_keeps_it() {
    let test = expiring();
    let held = recording(&test, || counter!("app.jobs", "queue" => "mail"));
    for _ in 0..3 {
        held.increment(100);
        assert_eq!(test.registry().remove("app"), 1);
        test.assert_text("", "");

        held.increment(1);
        recording(&test, || {
            counter!("app.jobs", "queue" => "mail").increment(2)
        });
        idle(&test);
        test.assert_text("", r#"app.jobs{queue="mail"}: 3"#);
    }
}

#[test]
fn a_handle_never_writes_into_another_kind_that_took_its_path() {
    let test = TestRegistry::new();
    let held = recording(&test, || counter!("jobs"));
    test.registry().remove("jobs");
    test.registry().gauge("jobs").unwrap().set(7.0);
    held.increment(1);
    test.assert_text("", "jobs: 7\n oneup.dropped.wrong_kind: 1");
}

#[test]
fn neither_a_handle_nor_a_cached_key_keeps_a_registry_alive() {
    let test = TestRegistry::new();
    let witness = std::sync::Arc::new(2.0);
    let owned = witness.clone();
    test.registry().gauge_fn("witness", move || *owned).unwrap();
    let held = recording(&test, || counter!("jobs"));
    test.registry().remove("jobs");
    drop(test);

    held.increment(1);
    crate::common::eventually("the registry is freed", || {
        std::sync::Arc::strong_count(&witness) == 1
    });
}

#[test]
fn more_keys_than_the_cache_holds_are_counted_exactly_and_a_held_one_still_stays() {
    let test = expiring();
    let held = recording(&test, || {
        let held = counter!("app.held");
        for key in (0..MANY).chain(0..MANY) {
            counter!("app.many", "key" => key.to_string()).increment(1);
        }
        held
    });
    let page = test.text("app.many");
    assert_eq!(
        page.lines().filter(|line| line.ends_with(": 2")).count() as u64,
        MANY
    );

    held.increment(1);
    idle(&test);
    test.assert_text("app", "held: 1");
}

#[test]
fn a_thread_keeps_no_key_however_many_it_meets() {
    let test = TestRegistry::new();
    // Nothing is created, so only a cache could hold on to the label's text.
    configure(&test, |options| options.strict = true);
    let text = std::sync::Arc::<str>::from("shared");
    recording(&test, || {
        for key in 0..2 * MANY {
            drop(counter!("many", "key" => key.to_string(), "text" => text.clone()));
        }
    });
    assert_eq!(std::sync::Arc::strong_count(&text), 1);
}

#[test]
fn keys_of_removed_series_do_not_pile_up_in_the_cache() {
    let test = TestRegistry::new();
    let text = std::sync::Arc::<str>::from("shared");
    recording(&test, || {
        for key in 0..2_000 {
            counter!("churn", "key" => key.to_string(), "text" => text.clone()).increment(1);
            test.registry().remove("churn");
        }
    });
    let kept = std::sync::Arc::strong_count(&text) - 1;
    assert!(kept < 100, "{kept} keys are cached");
}

#[test]
fn an_open_count_outlasts_its_expiry_and_goes_once_it_is_closed() {
    let test = expiring();
    let idle = || (0..3).for_each(|_| test.clock().advance(Duration::from_secs(60)));
    recording(&test, || gauge!("app.open").increment(3));
    idle();
    recording(&test, || gauge!("app.open").decrement(3));
    assert_eq!(test.value("app.open"), 0);
    idle();
    assert_eq!(test.registry().value("app.open"), None);
}
