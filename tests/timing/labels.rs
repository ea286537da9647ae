use std::rc::Rc;
use std::task::{Context, Waker};
use std::thread;

use oneup_metrics::{Key, Registry, timed};

use crate::{Bench, common};

#[test]
fn a_path_may_borrow_from_a_temporary() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let shard = 7;
    timed!(format!("shard{shard}").as_str(), bench.pass(2));
    bench.assert_timings(&[("shard7", 2)]);
}

#[test]
fn labels_are_evaluated_once_before_the_block_which_may_consume_them() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    let (table, mut calls) = (String::from("users"), 0);
    let mut next = || {
        bench.pass(100);
        calls += 1;
        calls
    };
    let seen = timed!("query", {
        bench.pass(3);
        drop(table);
        calls
    }; "table" => table, "try" => next());
    assert_eq!((seen, calls), (1, 1));
    let key = Key::new("query.sum_ms")
        .label("table", "users")
        .label("try", "1");
    assert_eq!(bench.registry.value(key).unwrap(), 3.0);
    assert_eq!(bench.heard.lock().unwrap()[0].0, "query");
}

#[test]
fn a_label_of_any_length_is_kept_whole() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    for length in 0..100 {
        let text = "x".repeat(length) + "é";
        timed!("t", (); "k" => text);
        let key = Key::new("t.count").label("k", text.as_str());
        assert_eq!(bench.registry.value(key).unwrap(), 1);
    }
}

#[test]
fn short_labels_allocate_nothing_once_the_timer_is_known() {
    let registry = Registry::with_clock(&oneup_metrics::ManualClock::new());
    let _enabled = registry.map().enable();
    let work = || timed!("t", (); "method" => "GET", "status" => 200);
    assert_eq!(common::alloc::steady_allocations(work), 0);
}

#[test]
fn a_labelled_block_stays_send_and_keeps_its_labels_on_another_thread() {
    let bench = Bench::new();
    let (wake, woken) = tokio::sync::oneshot::channel();
    let name = "wait";
    let mut future = Box::pin(async move {
        timed!(format!("db.{name}").as_str(), woken.await.unwrap(); "k" => Rc::new(5))
    });
    let mut poll = move || {
        future
            .as_mut()
            .poll(&mut Context::from_waker(Waker::noop()))
    };
    let _enabled = bench.registry.subset("first").unwrap().enable();
    assert!(poll().is_pending());
    bench.pass(30);
    wake.send(7).unwrap();
    assert_eq!(thread::spawn(poll).join().unwrap(), 7.into());
    let key = Key::new("first.db.wait.sum_ms").label("k", "5");
    assert_eq!(bench.registry.value(key).unwrap(), 30.0);
}
