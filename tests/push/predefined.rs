use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Arc, Mutex, mpsc};

use oneup_metrics::Registry;

use crate::common::logs;
use crate::servers::{Carbon, Statsd};
use crate::{PERIOD, T0, count, manual, refusal, start};

fn entry(path: &str, source: &str, extra: &str) -> String {
    format!("[[predefined]]\npath = '{path}'\nsource = '{source}'\n{extra}\n")
}

/// Registers the source `dial`, which gives whatever is stored in the result.
fn dial(registry: &Registry, initial: u64) -> Arc<AtomicU64> {
    let dial = Arc::new(AtomicU64::new(initial));
    let read = dial.clone();
    registry
        .register_source("dial", move || read.load(SeqCst))
        .unwrap();
    dial
}

#[test]
fn a_source_is_sampled_once_at_the_end_of_each_period_and_pushed_in_it() {
    let (carbon, statsd, (clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    let calls = AtomicU64::new(0);
    registry
        .register_source("calls", move || [("n", calls.fetch_add(1, SeqCst))])
        .unwrap();
    let entries = entry("%dc%.a", "calls", "field = 'n'") + &entry("b", "Calls", "field = 'N'");
    let sections = carbon.section("") + &statsd.section("");
    let _running = start(
        &registry,
        &format!("[inline]\n'%dc%' = 'fra1'\n{sections}{entries}"),
    );
    for n in 1..=2 {
        clock.advance(PERIOD);
        assert_eq!(statsd.next(), format!("b:{n}|g\nfra1.a:{n}|g\n"));
    }
    carbon.await_stored("fra1.a", &[(T0 + 10, 1.0), (T0 + 20, 2.0)]);
}

#[test]
fn a_running_total_becomes_a_counter_or_meter_even_if_it_starts_afresh() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let dial = dial(&registry, 100);
    let entries = entry("c", "dial", "kind = 'counter'") + &entry("m", "dial", "kind = 'meter'");
    let _running = start(&registry, &(carbon.section("") + &entries));
    for total in [130, 130, 4, 10] {
        dial.store(total, SeqCst);
        clock.advance(PERIOD);
    }
    let expected = [
        (T0 + 10, 130.0),
        (T0 + 20, 0.0),
        (T0 + 30, 4.0),
        (T0 + 40, 6.0),
    ];
    carbon.await_stored("c", &expected);
    carbon.await_stored("m", &expected);
    assert_eq!(
        (count(&registry, "c"), count(&registry, "m.count")),
        (140, 140)
    );
}

#[test]
fn a_total_is_not_counted_again_after_a_restart_a_reset_or_a_removal() {
    let (clock, registry) = manual();
    let (dial, config) = (dial(&registry, 50), entry("c", "dial", "kind = 'counter'"));
    drop(start(&registry, &config));
    let _running = start(&registry, &format!("strict = true\n{config}"));
    assert_eq!(count(&registry, "c"), 50);
    registry.reset("c");
    dial.store(53, SeqCst);
    clock.advance(PERIOD);
    assert_eq!(count(&registry, "c"), 3);
    registry.remove("c");
    dial.store(54, SeqCst);
    clock.advance(PERIOD);
    assert_eq!(count(&registry, "c"), 1);
}

#[test]
fn a_source_with_fields_can_be_taken_whole_even_under_strict() {
    let (_clock, registry) = manual();
    registry
        .register_source("pool", || HashMap::from([("idle", 1.5), ("in use", -2.0)]))
        .unwrap();
    let _running = start(
        &registry,
        &format!("strict = true\n{}", entry("db", "pool", "")),
    );
    assert_eq!(registry.value("db.idle").unwrap(), 1.5);
    assert_eq!(registry.value("db.in_use").unwrap(), -2.0);
}

#[test]
#[cfg(feature = "http")]
fn predefined_metrics_show_over_http_and_stay_fresh_with_no_pusher() {
    let registry = Registry::new();
    let dial = dial(&registry, 1);
    let running = start(
        &registry,
        &format!("[http]\nport = 0\n{}", entry("%node%.d", "dial", "")),
    );
    let page = || crate::common::get(running.http_addr().unwrap(), "/").1;
    assert!(
        page().ends_with(".d: 1\n") && !page().contains('%'),
        "{}",
        page()
    );
    dial.store(2, SeqCst);
    crate::common::eventually("it is sampled again", || page().ends_with(".d: 2\n"));
}

#[test]
#[cfg(all(feature = "system-info", target_os = "linux"))]
fn the_built_in_sources_describe_this_process() {
    let (_clock, registry) = manual();
    let config = [
        entry("resident", "memory", "field = 'resident'"),
        entry("memory", "memory", ""),
        entry("threads", "threads", ""),
        entry("descriptors", "descriptors", ""),
        entry("cpu.s", "cpu_time", ""),
        entry(
            "cpu.ms",
            "cpu_time",
            "field = 'milliseconds'\nkind = 'counter'",
        ),
    ];
    let _running = start(&registry, &config.concat());
    assert!(count(&registry, "resident") > 1 << 20);
    assert_eq!(
        count(&registry, "memory.resident"),
        count(&registry, "resident")
    );
    assert!(count(&registry, "memory.virtual") > count(&registry, "resident"));
    assert!(count(&registry, "threads") >= 2 && count(&registry, "descriptors") >= 3);
    let seconds = registry.value("cpu.s").unwrap().as_f64();
    assert_eq!(count(&registry, "cpu.ms"), (seconds * 1e3).round() as u64);
    let message = refusal(&registry, &entry("x", "memory", "field = 'rss'"));
    assert!(message.contains("total, resident"), "{message}");
}

#[test]
fn a_source_that_fails_leaves_its_metric_alone_and_the_others_running() {
    logs::capture();
    let (clock, registry) = manual();
    let (release, gate) = mpsc::channel::<()>();
    let gate = Mutex::new(gate);
    registry
        .register_source("hangs", move || {
            u8::from(gate.lock().unwrap().recv().is_ok())
        })
        .unwrap();
    registry.register_source("nan", || f64::NAN).unwrap();
    registry.register_source("pair", || [("left", 1)]).unwrap();
    registry.register_source("later", || 7).unwrap();
    let dial = dial(&registry, 1);
    let names = ["hangs", "nan", "later", "dial"];
    let config = names.map(|name| entry(name, name, "")).concat();
    let _running = start(
        &registry,
        &(config + &entry("misspelt", "pair", "field = 'lfet'")),
    );
    registry
        .register_source("later", || -> u8 { panic!("a source's panic") })
        .unwrap();
    dial.store(2, SeqCst);
    clock.advance(PERIOD);
    assert_eq!(names.map(|name| count(&registry, name)), [0, 0, 7, 2]);
    assert_eq!(registry.value("nan"), None);
    assert_eq!(
        logs::containing("has no field \"lfet\", only [\"left\"]").len(),
        1
    );
    drop(release);
}

#[test]
fn a_bad_entry_is_refused_by_name_and_nothing_is_declared() {
    let registry = Registry::new();
    dial(&registry, 0);
    for (bad, expected) in [
        (entry("b", "dail", ""), "memory, threads, dial"),
        (entry("b", "dial", "field = 'x'"), "no fields"),
        (entry("b", "dial", "kind = 'timer'"), "meter"),
        (entry("b c", "dial", ""), "predefined[1].path"),
        (entry("a", "dial", ""), "already set by predefined[0]"),
    ] {
        let message = refusal(&registry, &(entry("a", "dial", "") + &bad));
        assert!(message.contains(expected), "{message}");
    }
    assert_eq!(registry.value("a"), None);
    assert!(registry.register_source("memory", || 1).is_err());
}

#[test]
fn field_names_past_the_limit_of_a_source_are_counted_and_logged_and_the_rest_go_on() {
    logs::capture();
    let (_clock, registry) = manual();
    let round = AtomicU64::new(0);
    let endless = move || match round.fetch_add(1, SeqCst) {
        0 => (0..10_000).map(|n| (format!("n{n}"), 1)).collect(),
        round => vec![("n0".to_owned(), 5), (format!("late{round}"), 1)],
    };
    registry.register_source("endless", endless).unwrap();
    registry.register_source("few", || [("a", 2)]).unwrap();
    let config = entry("e", "endless", "kind = 'counter'") + &entry("f", "few", "kind = 'counter'");
    let running = start(&registry, &config);
    assert_eq!(count(&registry, "e.n9999"), 1);
    assert_eq!(count(&registry, "oneup.predefined.dropped"), 0);

    running.flush().unwrap();
    running.flush().unwrap();
    assert_eq!(registry.value("e.late1"), None);
    assert_eq!((count(&registry, "e.n0"), count(&registry, "f.a")), (5, 2));
    assert_eq!(count(&registry, "oneup.predefined.dropped"), 2);
    assert_eq!(
        logs::containing("source \"endless\" has running totals").len(),
        1
    );
}
