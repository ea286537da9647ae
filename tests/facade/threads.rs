//! The per-thread cache, with many threads and at a thread's end.

use std::cell::RefCell;
use std::thread;

use oneup_metrics::Key;
use oneup_metrics::testing::TestRegistry;

use super::facade::{self, counter, gauge, histogram};
use super::support::recording;
use crate::common::alloc::{steady_allocations, thread_allocations};

fn on_threads(test: &TestRegistry, count: u64, work: impl Fn(u64) + Sync) {
    let start = std::sync::Barrier::new(count as usize);
    thread::scope(|scope| {
        for thread in 0..count {
            let (start, work) = (&start, &work);
            scope.spawn(move || {
                start.wait();
                recording(test, || work(thread));
            });
        }
    });
}

#[test]
fn eight_threads_count_exactly_through_macros_and_a_shared_handle() {
    let test = TestRegistry::new();
    let shared = recording(&test, || counter!("shared"));
    on_threads(&test, 8, |thread| {
        for _ in 0..5_000 {
            shared.increment(1);
            counter!("jobs", "odd" => (thread % 2).to_string()).increment(1);
            gauge!("level").increment(0.5);
            histogram!("size").record(2.0);
        }
    });
    assert_eq!(test.value("shared"), 40_000);
    assert_eq!(test.value(Key::new("jobs").label("odd", "1")), 20_000);
    assert_eq!(test.value("level"), 20_000.0);
    assert_eq!(test.value("size.sum"), 80_000.0);
}

#[test]
fn threads_that_report_the_same_totals_leave_the_largest_and_never_more() {
    let test = TestRegistry::new();
    let counted = test.registry().counter("bytes").unwrap();
    on_threads(&test, 4, |_| {
        for total in 1..=20_000 {
            counter!("bytes").absolute(total);
            let value = counted.value();
            assert!(
                (total..=20_000).contains(&value),
                "{value} after a total of {total}"
            );
        }
    });
    assert_eq!(counted.value(), 20_000);
}

#[test]
fn a_key_that_the_thread_has_met_costs_no_allocation() {
    let test = TestRegistry::new();
    recording(&test, || {
        let work = || {
            facade::describe_counter!("jobs/done", facade::Unit::Count, "Jobs done");
            counter!("jobs/done", "queue" => "mail").increment(1);
            gauge!("level").set(1.0);
            histogram!("size").record(0.25);
        };
        assert_eq!(steady_allocations(|| (0..1000).for_each(|_| work())), 0);
    });
    assert_eq!(test.value("size.count"), 5000);
}

#[test]
fn a_thread_locals_destructor_is_counted_before_or_after_the_cache_is_destroyed() {
    struct Farewell(TestRegistry);
    impl Drop for Farewell {
        fn drop(&mut self) {
            recording(&self.0, || {
                facade::describe_counter!("jobs", "Jobs done");
                counter!("jobs").increment(10);
                histogram!("farewell").record(1.0);
            });
        }
    }
    thread_local!(static FAREWELL: RefCell<Option<Farewell>> = const { RefCell::new(None) });

    for farewell_first in [true, false] {
        let test = TestRegistry::new();
        let inner = test.clone();
        let thread = thread::spawn(move || {
            let arm = || FAREWELL.set(Some(Farewell(inner.clone())));
            let work = || {
                facade::describe_counter!("jobs", "Jobs done");
                counter!("jobs").increment(1);
            };
            if farewell_first {
                arm();
                recording(&inner, work);
            } else {
                recording(&inner, work);
                arm();
            }
        });
        thread.join().unwrap();
        assert_eq!(test.value("jobs"), 11);
        assert_eq!(test.value("farewell.count"), 1);
    }
}

#[test]
fn updates_that_race_with_removals_bring_the_series_back_and_none_is_refused() {
    let test = TestRegistry::new();
    let held = recording(&test, || counter!("held"));
    on_threads(&test, 3, |thread| {
        for _ in 0..2_000 {
            if thread == 0 {
                test.registry().remove("held");
                test.registry().remove("cached");
            } else {
                held.increment(1);
                counter!("cached").increment(1);
            }
        }
    });
    test.assert_text("oneup.dropped", "");

    test.registry().reset("");
    held.increment(1);
    recording(&test, || counter!("cached").increment(2));
    test.assert_text("", "cached: 2\n held: 1");
}

#[test]
fn a_thread_with_many_more_keys_than_links_counts_each_and_allocates_for_few() {
    const KEYS: u64 = 20_000;
    let test = TestRegistry::new();
    let key =
        |n: u64| facade::Key::from_parts("hits", vec![facade::Label::new("n", n.to_string())]);
    let (keys, recorder) = (
        Vec::from_iter((0..KEYS).map(key)),
        test.registry().recorder(),
    );
    let from = facade::Metadata::new("", facade::Level::INFO, None);
    let pass = || {
        for (key, n) in keys.iter().zip(0..) {
            facade::Recorder::register_counter(&recorder, key, &from).increment(n);
        }
    };
    pass();
    let before = thread_allocations();
    pass();
    assert!(thread_allocations() - before < KEYS / 100);
    assert!((0..KEYS).all(|n| test.value(Key::new("hits").label("n", n.to_string())) == 2 * n));
}

#[test]
fn handles_outlive_the_removal_of_their_series_and_the_drop_of_their_registry() {
    let test = TestRegistry::new();
    let handle = |n: u64| counter!("churn", "n" => n.to_string());
    on_threads(&test, 3, |thread| {
        for _ in 0..20 {
            let held = Vec::from_iter((0..300).map(handle));
            if thread == 0 {
                test.registry().remove("churn");
            }
            (0..300).for_each(|n| handle(n).increment(1));
            held.iter().for_each(|one| one.increment(1));
        }
    });
    let held = recording(&test, || Vec::from_iter((0..300).map(handle)));
    assert_eq!(test.registry().remove("churn"), 300);
    // New series would take the memory of any that had been freed too soon.
    recording(&test, || (300..900).for_each(|n| handle(n).increment(1)));
    (held.iter().zip(0..)).for_each(|(one, n)| one.increment(n));
    assert!((0..300).all(|n| test.value(Key::new("churn").label("n", n)) == n));
    test.assert_text("oneup.dropped", "");

    drop(test);
    let other = TestRegistry::new();
    recording(&other, || (0..900).for_each(|n| handle(n).increment(1)));
    held.iter().for_each(|one| one.increment(1));
    assert!((0..900).all(|n| other.value(Key::new("churn").label("n", n)) == 1));
}

#[test]
fn run_time_keys_allocate_no_more_than_with_no_recorder_in_any_order_and_while_held() {
    let tests = [TestRegistry::new(), TestRegistry::new()];
    let recorders = tests.each_ref().map(|test| test.registry().recorder());
    let allocations = |recorders: [&dyn facade::Recorder; 2]| {
        let (before, mut in_flight) = (thread_allocations(), std::collections::VecDeque::new());
        for n in 0..2000 {
            facade::with_local_recorder(recorders[n % 2], || {
                let (a, b) = (("a", (n % 500).to_string()), ("b", "x".to_owned()));
                counter!("hits", &[a.clone(), b.clone()]).increment(1);
                in_flight.push_back(counter!("hits", &[b, a]));
            });
            if n >= 50 {
                in_flight.pop_front();
            }
        }
        thread_allocations() - before
    };
    let ours = || allocations([&recorders[0], &recorders[1]]);
    (0..5).for_each(|_| _ = ours());
    assert!(ours() < allocations([&facade::NoopRecorder; 2]) + 100);
    assert_eq!(
        tests[0].value(Key::new("hits").label("a", 0).label("b", "x")),
        24
    );
}
