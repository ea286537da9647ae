use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::{Context, Waker};
use std::thread;
use std::time::{Duration, Instant};

use oneup_metrics::timing::tc;
use oneup_metrics::{Format, Registry, RegistryOptions, timed};

use crate::{Bench, common};

#[test]
fn nested_blocks_measure_their_whole_spans_and_the_inner_ones_come_first() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let sum = |from: u32, to, millis| {
        bench.pass(millis);
        (from..=to).sum::<u32>()
    };
    let total = timed!("total_sum", {
        bench.pass(1);
        timed!("sum_1", sum(1, 50, 10)) + timed!("sum_2", sum(51, 100, 20))
    });
    assert_eq!(total, 5050);
    bench.assert_timings(&[("sum_1", 10), ("sum_2", 20), ("total_sum", 31)]);
}

#[test]
fn a_block_ends_with_its_expression_and_not_with_its_statement() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let _ = (timed!("quick", bench.pass(1)), bench.pass(100));
    bench.assert_timings(&[("quick", 1)]);
}

#[test]
fn a_block_that_is_left_by_question_mark_return_or_break_is_recorded() {
    fn leave(bench: &Bench, text: &str) -> Result<u32, std::num::ParseIntError> {
        for _ in 0..3 {
            timed!("break", {
                bench.pass(1);
                if !text.is_empty() {
                    break;
                }
            });
        }
        let number: u32 = timed!("parse", {
            bench.pass(2);
            text.parse()?
        });
        timed!("return", {
            bench.pass(3);
            if number == 7 {
                return Ok(0);
            }
        });
        Ok(number)
    }
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    assert!(leave(&bench, "x").is_err());
    assert_eq!(leave(&bench, "7"), Ok(0));
    let left_by_error = [("break", 1), ("parse", 2)];
    bench.assert_timings(&[&left_by_error[..], &left_by_error, &[("return", 3)]].concat());
}

#[test]
fn blocks_that_panic_are_recorded_and_the_panic_goes_on() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let fail = || {
        bench.pass(4);
        panic!("the block's own");
    };
    let panic = catch_unwind(AssertUnwindSafe(|| {
        timed!("outer", timed!("inner", fail()))
    }));
    assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"the block's own"));
    bench.assert_timings(&[("inner", 4), ("outer", 4)]);
}

#[test]
fn a_block_that_awaits_ends_under_its_first_map_on_any_thread() {
    let (bench, elsewhere) = (Bench::new(), Bench::new());
    let (wake, woken) = tokio::sync::oneshot::channel();
    let mut future = Box::pin(async { timed!("wait", woken.await.unwrap()) });
    {
        let _enabled = bench.registry.subset("first").unwrap().enable();
        let poll = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()));
        assert!(poll.is_pending());
    }
    bench.pass(30);
    wake.send(7).unwrap();
    let other_map = elsewhere.registry.map();
    let finish = move || {
        let _enabled = other_map.enable();
        let poll = future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()));
        timed!("wait", ());
        poll
    };
    assert_eq!(thread::spawn(finish).join().unwrap(), 7.into());
    bench.assert_timings(&[("first.wait", 30)]);
    elsewhere.assert_timings(&[("wait", 0)]);
}

#[test]
fn a_cancelled_block_is_recorded_up_to_its_cancellation() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    {
        let future = pin!(async { timed!("never", pending::<()>().await) });
        assert!(
            future
                .poll(&mut Context::from_waker(Waker::noop()))
                .is_pending()
        );
        bench.pass(8);
    }
    bench.assert_timings(&[("never", 8)]);
}

#[tokio::test(flavor = "multi_thread", worker_threads = 4)]
async fn spawned_tasks_under_two_maps_count_every_block_in_the_right_one() {
    let registry = Registry::new();
    let maps = ["even", "odd"].map(|prefix| registry.subset(prefix).unwrap());
    let task = || async {
        for _ in 0..5 {
            timed!("step", tokio::task::yield_now().await);
        }
    };
    let spawn = |n: usize| tokio::spawn(maps[n % 2].scope(task()));
    for task in (0..401).map(spawn).collect::<Vec<_>>() {
        task.await.unwrap();
    }
    assert_eq!(registry.value("even.step.count").unwrap(), 1005u64);
    assert_eq!(registry.value("odd.step.count").unwrap(), 1000u64);
}

#[test]
fn a_map_that_is_enabled_inside_a_block_does_not_take_it_over() {
    let bench = Bench::new();
    let _outer = bench.registry.subset("outer").unwrap().enable();
    let _inner = timed!("block", bench.registry.subset("inner").unwrap().enable());
    timed!("block", ());
    bench.assert_timings(&[("outer.block", 0), ("inner.block", 0)]);
}

#[test]
fn one_call_site_follows_the_enabled_map_and_the_registry() {
    let (one, two) = (Bench::new(), Bench::new());
    let maps = [
        one.registry.subset("a"),
        one.registry.subset("b"),
        two.registry.subset("a"),
    ];
    for map in maps.iter().cycle().take(4) {
        let _enabled = map.as_ref().unwrap().enable();
        timed!("site", ());
    }
    one.assert_timings(&[("a.site", 0), ("b.site", 0), ("a.site", 0)]);
    two.assert_timings(&[("a.site", 0)]);
}

#[test]
fn a_recursive_call_site_records_every_level() {
    fn descend(bench: &Bench, depth: u32) {
        timed!("level", {
            bench.pass(1);
            if depth > 1 {
                descend(bench, depth - 1);
            }
        });
    }
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    descend(&bench, 40);
    bench.assert_timings(&(1..=40).map(|ms| ("level", ms)).collect::<Vec<_>>());
}

#[test]
fn a_name_may_be_made_at_run_time_and_is_evaluated_once() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let mut calls = 0;
    let mut next = || {
        calls += 1;
        format!("shard{calls}")
    };
    for _ in 0..2 {
        timed!(next(), bench.pass(1));
    }
    let (owned, borrowed) = (String::from("owned"), "borrowed");
    timed!(owned, timed!(&owned, timed!(borrowed, ())));
    let named = [("borrowed", 0), ("owned", 0), ("owned", 0)];
    bench.assert_timings(&[&[("shard1", 1), ("shard2", 1)], &named[..]].concat());
}

#[test]
fn a_timer_that_is_removed_mid_block_is_made_again() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    for round in 0..3 {
        timed!("job", {
            bench.pass(round + 1);
            if round == 2 {
                assert_eq!(bench.registry.remove("job"), 1);
            }
        });
    }
    assert_eq!(bench.value("job.count"), 1.0);
    assert_eq!(bench.value("job.max_ms"), 3.0);
}

#[test]
fn a_block_that_cannot_be_recorded_still_runs_and_is_counted_as_dropped() {
    let registry = Registry::new();
    registry.counter("taken").unwrap();
    let mut options = RegistryOptions::default();
    options.strict = true;
    registry.configure(&options).unwrap();
    let _enabled = registry.map().enable();

    let sum = timed!("no spaces", 1) + timed!("taken", 2) + timed!("undeclared", 3);
    assert_eq!(sum, 6);
    let mut page = Vec::new();
    registry
        .render(Format::Text, "oneup.dropped", &mut page)
        .unwrap();
    let page = String::from_utf8(page).unwrap();
    assert_eq!(
        page.lines().filter(|line| line.ends_with(": 1")).count(),
        3,
        "{page}"
    );
}

#[test]
fn with_nothing_enabled_a_block_goes_to_the_global_registry() {
    timed!("timing_tests.unscoped", ());
    let count = oneup_metrics::global().value("timing_tests.unscoped.count");
    assert_eq!(count.unwrap(), 1u64);
}

#[test]
fn a_block_in_a_thread_locals_destructor_is_recorded() {
    struct Last;
    impl Drop for Last {
        fn drop(&mut self) {
            timed!("timing_tests.destructor", ());
        }
    }
    thread_local! {
        static EARLY: Last = const { Last };
        static LATE: Last = const { Last };
    }
    let work = || {
        EARLY.with(|_| ());
        drop(Last);
        LATE.with(|_| ());
    };
    thread::spawn(work).join().unwrap();
    let count = oneup_metrics::global().value("timing_tests.destructor.count");
    assert_eq!(count.unwrap(), 3u64);
}

#[test]
fn a_block_allocates_nothing_once_its_thread_has_met_it() {
    let registry = Registry::with_clock(&oneup_metrics::ManualClock::new());
    let _enabled = registry.map().enable();
    let name = String::from("made.at.run.time");
    let blocks = || timed!("outer", timed!("inner", timed!(name, ())));
    let many = || (0..100).for_each(|_| blocks());
    assert_eq!(common::alloc::steady_allocations(many), 0);
}

#[test]
fn a_quarter_of_a_millisecond_is_not_rounded_away() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    timed!("short", bench.clock.advance(Duration::from_micros(250)));
    assert_eq!(bench.value("short.max_ms"), 0.25);
}

#[test]
fn tc_gives_the_duration_and_the_value_and_records_nothing() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let result = tc(|| {
        bench.pass(12);
        "value"
    });
    assert_eq!(result, (Duration::from_millis(12), "value"));
    bench.assert_timings(&[]);
}

#[test]
fn on_the_real_clock_a_duration_lies_between_two_measured_with_instant() {
    let outer = Instant::now();
    let (measured, inner) = tc(|| {
        let inner = Instant::now();
        while inner.elapsed() < Duration::from_millis(2) {}
        inner.elapsed()
    });
    let outer = outer.elapsed();
    assert!(inner.mul_f64(0.98) <= measured, "{inner:?} {measured:?}");
    assert!(measured <= outer.mul_f64(1.02), "{measured:?} {outer:?}");
}

#[test]
fn a_thread_that_has_timed_keeps_no_registry_alive() {
    let Bench {
        registry, heard, ..
    } = Bench::new();
    let enabled = registry.map().enable();
    timed!("block", ());
    let mut outliving = oneup_metrics::timing::Stopwatch::new();
    outliving.start("span");
    drop((enabled, registry));
    common::eventually("the sink is dropped", || {
        std::sync::Arc::strong_count(&heard) == 1
    });
    assert_eq!(outliving.stop(), Some(Duration::ZERO));
}

#[test]
fn a_thread_may_time_under_any_number_of_maps_in_turn() {
    let bench = Bench::new();
    let prefixes: Vec<_> = (0..80).map(|n| format!("map{}", n % 40)).collect();
    for prefix in &prefixes {
        let _enabled = bench.registry.subset(prefix).unwrap().enable();
        timed!("block", bench.pass(1));
    }
    let paths: Vec<_> = prefixes
        .iter()
        .map(|prefix| format!("{prefix}.block"))
        .collect();
    bench.assert_timings(&paths.iter().map(|path| (&**path, 1)).collect::<Vec<_>>());
}
