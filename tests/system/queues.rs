use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use oneup_metrics::{Error, Registry};

use crate::Served;

const PAGE: &str = "/system_info/large_mboxes";

#[test]
fn queues_longer_than_the_threshold_are_listed_longest_first() {
    let served = Served::new(10);
    for (name, length) in [
        ("at", 10),
        ("over", 11),
        ("b", 500),
        ("a", 500),
        ("idle", 0),
    ] {
        served.registry.watch_queue(name, move || length).unwrap();
    }
    let expected = "Large Mboxes:\n     a: 500\n     b: 500\n     over: 11\n";
    assert_eq!(served.page(PAGE), expected);
}

#[test]
fn a_queue_is_asked_only_for_the_pages_that_list_it() {
    let served = Served::new(0);
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&calls);
    let length = move || counted.fetch_add(1, Relaxed) + 1;
    served.registry.watch_queue("jobs", length).unwrap();

    for part in ["processes", "ports", "memory", "threads"] {
        served.page(&format!("/system_info/{part}"));
    }
    served.page("/metrics");
    assert_eq!(calls.load(Relaxed), 0);
    assert!(served.page(PAGE).contains("jobs: 1\n"));
    assert!(served.page("/system_info").contains("jobs: 2\n"));
}

#[test]
fn a_queue_name_stays_text_on_one_line() {
    let served = Served::new(0);
    let name = "größe\nPorts: 0\r\u{1b}[2J";
    served.registry.watch_queue(name, || 3).unwrap();
    let expected = "Large Mboxes:\n     größe\\nPorts: 0\\r\\u{1b}[2J: 3\n";
    assert_eq!(served.page(PAGE), expected);
    assert_eq!(served.json(PAGE)["large_mboxes"][0]["name"], name);
}

#[test]
fn watching_a_name_again_replaces_it_and_unwatching_lets_go_of_it() {
    let served = Served::new(0);
    let queue = Arc::new(vec![1, 2]);
    let held = Arc::clone(&queue);
    served.registry.watch_queue("jobs", || 9).unwrap();
    served
        .registry
        .watch_queue("jobs", move || held.len())
        .unwrap();
    assert_eq!(served.page(PAGE), "Large Mboxes:\n     jobs: 2\n");

    assert!(served.registry.unwatch_queue("jobs"));
    assert!(!served.registry.unwatch_queue("jobs"));
    assert_eq!(served.page(PAGE), "Large Mboxes:\n");
    crate::common::eventually("the closure is dropped", || Arc::strong_count(&queue) == 1);
}

#[test]
fn a_queue_that_panics_is_counted_and_the_others_are_listed() {
    let served = Served::new(0);
    served
        .registry
        .watch_queue("bad", || panic!("no length"))
        .unwrap();
    served.registry.watch_queue("good", || 5).unwrap();
    assert_eq!(served.page(PAGE), "Large Mboxes:\n     good: 5\n");
    let own = served.page("/oneup");
    assert!(
        own.lines()
            .any(|l| l.contains("panic") && l.ends_with(": 1")),
        "{own}"
    );
}

#[test]
fn a_queue_may_use_the_registry_while_it_is_asked() {
    let served = Served::new(0);
    let registry = served.registry.clone();
    let length = move || usize::from(registry.unwatch_queue("once"));
    served.registry.watch_queue("once", length).unwrap();
    assert_eq!(served.page(PAGE), "Large Mboxes:\n     once: 1\n");
    assert_eq!(served.page(PAGE), "Large Mboxes:\n");
}

#[test]
fn registries_do_not_share_queues() {
    Registry::new().watch_queue("elsewhere", || 5).unwrap();
    assert_eq!(Served::new(0).page(PAGE), "Large Mboxes:\n");
}

#[test]
fn an_empty_or_huge_queue_name_is_refused() {
    for name in [String::new(), "x".repeat(1025)] {
        let error = Registry::new().watch_queue(name, || 1).unwrap_err();
        assert!(matches!(error, Error::InvalidOption { .. }));
        assert!(error.to_string().contains("1 to 1024 bytes"), "{error}");
    }
}
