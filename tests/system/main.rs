//! `/system_info`, read over HTTP from the real process.
#![cfg(all(feature = "http", feature = "system-info"))]

#[cfg(target_os = "linux")]
#[path = "../common/alone.rs"]
mod alone;
#[path = "../common/mod.rs"]
mod common;
#[cfg(target_os = "linux")]
mod linux;
mod queues;
#[cfg(feature = "tokio")]
mod runtimes;

use oneup_metrics::{Config, Registry, Running};

struct Served {
    registry: Registry,
    running: Running,
}

impl Served {
    fn new(mbox_threshold: usize) -> Self {
        let mut config = Config::default();
        config.http.insert(Default::default()).port = 0;
        config.system_info.mbox_threshold = mbox_threshold;
        let registry = Registry::new();
        let running = registry.start(config).unwrap();
        Self { registry, running }
    }

    fn page(&self, path: &str) -> String {
        let (status, page) = common::get(self.running.http_addr().unwrap(), path);
        assert_eq!(status, 200, "{page}");
        page
    }

    fn json(&self, path: &str) -> serde_json::Value {
        serde_json::from_str(&self.page(&format!("{path}?format=json"))).unwrap()
    }
}

/// What stands before the colon on each line.
fn names(page: &str) -> Vec<&str> {
    let names = page.lines().map(|line| line.split(':').next().unwrap());
    names.collect()
}

#[test]
fn the_page_has_the_four_parts_in_order() {
    let served = Served::new(1000);
    served.registry.watch_queue("jobs", || 10_000).unwrap();
    let page = served.page("/system_info");
    let expected = [
        "Processes",
        "Ports",
        "Large Mboxes",
        "     jobs",
        "",
        "Memory",
        "    total",
        "    resident",
        "    peak",
        "    virtual",
    ];
    assert_eq!(names(&page)[..expected.len()], expected);
    assert!(page.contains("\n     jobs: 10000\n\nMemory:\n") && page.ends_with('\n'));
}

#[test]
fn each_part_prints_only_its_own() {
    let served = Served::new(1000);
    assert_eq!(names(&served.page("/system_info/processes")), ["Processes"]);
    assert_eq!(names(&served.page("/system_info/ports")), ["Ports"]);
    assert_eq!(served.page("/system_info/large_mboxes"), "Large Mboxes:\n");
    let memory = served.page("/system_info/memory");
    assert!(memory.starts_with("Memory:\n    total: "), "{memory}");
    assert!(memory.lines().skip(1).all(|line| line.starts_with("    ")));

    for part in ["processes", "ports", "large_mboxes", "memory", "threads"] {
        let json = served.json(&format!("/system_info/{part}"));
        assert_eq!(Vec::from_iter(json.as_object().unwrap().keys()), [part]);
    }
}

#[test]
fn an_unknown_part_is_not_found() {
    let served = Served::new(1000);
    let (status, _) = common::get(served.running.http_addr().unwrap(), "/system_info/disks");
    assert_eq!(status, 404);
}
