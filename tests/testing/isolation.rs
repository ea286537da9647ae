//! A test sees its own metrics, on its own clock.

use std::time::Duration;

use oneup_metrics::testing::TestRegistry;
use oneup_metrics::{Format, Key, increment, record, set};

#[test]
fn threads_with_their_own_registries_see_only_their_own_counts() {
    let start = std::sync::Barrier::new(4);
    std::thread::scope(|scope| {
        for amount in 1..=4_u64 {
            let start = &start;
            scope.spawn(move || {
                let test = TestRegistry::new();
                let _enabled = test.enable();
                start.wait();
                (0..100).for_each(|_| increment!("isolated.jobs", amount));
                assert_eq!(test.value("isolated.jobs"), 100 * amount);
            });
        }
    });
    assert_eq!(oneup_metrics::global().value("isolated.jobs"), None);
}

#[test]
fn dropping_the_guard_goes_back_to_what_was_enabled() {
    let (outer, inner) = (TestRegistry::new(), TestRegistry::default());
    let _outer = outer.enable();
    let guard = inner.enable();
    increment!("jobs");
    drop(guard);
    increment!("jobs", 10);
    inner.assert_text("", "jobs: 1");
    outer.assert_text("", "jobs: 10");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn tasks_that_share_threads_count_into_their_own_registries() {
    let tests: Vec<_> = (0..50).map(|_| TestRegistry::new()).collect();
    let tasks: Vec<_> = (tests.iter().zip(1_u64..))
        .map(|(test, amount)| {
            tokio::spawn(test.scope(async move {
                for _ in 0..20 {
                    increment!("task.steps", amount);
                    tokio::task::yield_now().await;
                }
                amount
            }))
        })
        .collect();
    for (test, task) in tests.iter().zip(tasks) {
        let amount = task.await.unwrap();
        assert_eq!(test.value("task.steps"), 20 * amount);
    }
    assert_eq!(oneup_metrics::global().value("task.steps"), None);
}

#[test]
fn timers_and_windows_follow_the_manual_clock() {
    let test = TestRegistry::new();
    let timer = test.registry().timer("query").unwrap();
    timer.time(|| test.clock().advance(Duration::from_millis(250)));
    assert_eq!(test.value("query.max_ms"), 250.0);
    assert_eq!(test.value("query.recent.count"), 1);

    test.clock().advance(Duration::from_secs(600));
    assert_eq!(test.value("query.recent.count"), 0);
    assert_eq!(test.value("query.count"), 1);
}

#[test]
fn values_are_read_by_path_field_and_labels() {
    let test = TestRegistry::new();
    let _enabled = test.enable();
    set!("level", -2.5);
    record!("size", 512);
    increment!("replies"; "status" => "404");
    assert_eq!(test.value("level"), -2.5);
    assert_eq!(test.value("size.max"), 512);
    assert_eq!(test.value(Key::new("replies").label("status", "404")), 1);
    assert_eq!(test.text("level"), "-2.5\n");
    assert_eq!(test.text("nothing"), "");
}

#[test]
fn a_prometheus_page_holds_only_what_the_test_recorded() {
    let test = TestRegistry::new();
    test.registry()
        .counter(Key::new("jobs").help("Jobs done"))
        .unwrap()
        .add(2);
    test.assert_page(
        Format::Prometheus,
        "",
        "# HELP jobs_total Jobs done
         # TYPE jobs_total counter
         jobs_total 2",
    );
}
