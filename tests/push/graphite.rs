use std::time::Duration;

use oneup_metrics::{Key, Registry};

use crate::common::{eventually, logs};
use crate::peak::Peak;
use crate::servers::Carbon;
use crate::{PERIOD, T0, count, manual, refusal, start};

#[test]
fn every_kind_arrives_with_the_prefix_its_tags_and_the_periods_end() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let top = "prefix = 'app.%dc%'\nlabels = { env = 'prod' }\n[inline]\n'%dc%' = 'fra1'\n";
    let _running = start(&registry, &format!("{top}{}", carbon.section("")));
    registry.register_kind("peak", Peak::default).unwrap();
    registry
        .counter(Key::new("a").label("zone", "b").label("code", "200"))
        .unwrap()
        .add(3);
    registry
        .gauge(Key::new("b").label("env", "test"))
        .unwrap()
        .set(-0.5);
    registry.meter("c").unwrap().add(4);
    registry.custom("peak", "d").unwrap().update(7);
    registry
        .timer("e")
        .unwrap()
        .record(Duration::from_micros(1500));
    clock.advance(PERIOD);
    let expected = [
        "a;code=200;env=prod;zone=b 3",
        "b;env=test -0.5",
        "c;env=prod 4",
        "d.highest;env=prod 7",
        "e.count;env=prod 1",
        "e.rate;env=prod 0.1",
        "e.min_ms;env=prod 1.5",
        "e.mean_ms;env=prod 1.5",
        "e.max_ms;env=prod 1.5",
        "e.stddev_ms;env=prod 0",
        "e.p50_ms;env=prod 1.5",
        "e.p90_ms;env=prod 1.5",
        "e.p99_ms;env=prod 1.5",
        "e.p999_ms;env=prod 1.5",
    ];
    assert_eq!(
        carbon.await_lines(14),
        expected.map(|line| format!("app.fra1.{line} 1800000010"))
    );
    eventually("the points are counted", || {
        count(&registry, "oneup.graphite.sent") == 14
    });
}

#[test]
fn counters_go_as_sums_or_as_totals_over_one_kept_connection() {
    for (mode, expected) in [("sum", [2.0, 0.0, 5.0]), ("total", [2.0, 2.0, 7.0])] {
        let (carbon, (clock, registry)) = (Carbon::start(), manual());
        let _running = start(&registry, &carbon.section(&format!("counters = '{mode}'")));
        for (period, n) in [2, 0, 5].into_iter().enumerate() {
            registry.counter("hits").unwrap().add(n);
            clock.advance(PERIOD);
            carbon.await_lines(period + 1);
        }
        let stamps = [T0 + 10, T0 + 20, T0 + 30];
        assert_eq!(
            carbon.stored("hits"),
            stamps.into_iter().zip(expected).collect::<Vec<_>>()
        );
        assert_eq!(carbon.connections(), 1);
    }
}

#[test]
fn idle_series_can_be_left_out_but_gauges_never_are() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let _running = start(
        &registry,
        &carbon.section("skip_idle = true\nfields = ['count']"),
    );
    registry.counter("a").unwrap().inc();
    registry.histogram("b").unwrap().record(1);
    registry.gauge("c").unwrap();
    clock.advance(PERIOD * 2);
    let expected = [
        "a 1 1800000010",
        "b.count 1 1800000010",
        "c 0 1800000010",
        "c 0 1800000020",
    ];
    assert_eq!(carbon.await_lines(4), expected);
}

#[test]
fn flushing_twice_in_a_period_leaves_the_whole_sum_stored() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section(""));
    let (hits, sizes) = (
        registry.counter("hits").unwrap(),
        registry.histogram("s").unwrap(),
    );
    for (n, so_far) in [(9, 9.0), (4, 13.0)] {
        hits.add(n);
        sizes.record(n);
        running.flush().unwrap();
        carbon.await_stored("hits", &[(T0 + 10, so_far)]);
    }
    hits.add(7);
    clock.advance(PERIOD);
    hits.add(1);
    running.flush().unwrap();
    carbon.await_stored("hits", &[(T0 + 10, 20.0), (T0 + 20, 1.0)]);
    assert_eq!(carbon.stored("s.max"), [(T0 + 10, 9.0)]);
    assert_eq!(carbon.stored("s.mean"), [(T0 + 10, 6.5)]);
}

#[test]
fn starting_again_within_a_period_does_not_overwrite_its_first_part() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let hits = registry.counter("hits").unwrap();
    for n in [1, 20] {
        let _running = start(&registry, &carbon.section(""));
        hits.add(n);
        clock.advance(Duration::from_secs(2));
    }
    clock.advance(PERIOD);
    hits.add(300);
    drop(start(&registry, &carbon.section("")));
    carbon.await_stored("hits", &[(T0 + 10, 21.0), (T0 + 20, 300.0)]);
}

#[test]
fn periods_under_a_second_add_up_under_each_whole_stamp() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let _running = start(&registry, &carbon.section("period = '250ms'"));
    for step in 1..=8 {
        registry.counter("hits").unwrap().inc();
        clock.advance(Duration::from_millis(250));
        carbon.await_sum("hits", step);
    }
    assert_eq!(carbon.stored("hits"), [(T0 + 1, 4.0), (T0 + 2, 4.0)]);
}

#[test]
fn a_clock_that_is_set_back_overwrites_nothing_and_holds_nothing_back() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section(""));
    let hits = registry.counter("hits").unwrap();
    for _ in 0..3 {
        hits.add(1);
        clock.advance(PERIOD);
    }
    hits.add(10);
    running.flush().unwrap();
    clock.set_wall(clock.wall() - PERIOD * 2);
    for so_far in [113, 213, 313] {
        hits.add(100);
        clock.advance(PERIOD);
        carbon.await_sum("hits", so_far);
    }
    let expected = [
        (T0 + 10, 1.0),
        (T0 + 20, 1.0),
        (T0 + 30, 1.0),
        (T0 + 40, 310.0),
    ];
    assert_eq!(carbon.stored("hits"), expected);
}

#[test]
fn filters_choose_by_whole_segments_and_by_field() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let filters = "include = ['a', 't']\nexclude = ['a.no']\nfields = ['P99']";
    let running = start(&registry, &format!("{}{filters}", carbon.bare_section()));
    for path in ["a.no.x", "a.now", "ab", "b"] {
        registry.counter(path).unwrap().inc();
    }
    registry.histogram("a.size").unwrap().record(5);
    registry
        .timer("t")
        .unwrap()
        .record(Duration::from_millis(2));
    running.flush().unwrap();
    let expected = ["a.now 1", "a.size.p99 5", "t.p99_ms 2"];
    assert_eq!(
        carbon.await_lines(3),
        expected.map(|line| format!("{line} 1800000010"))
    );
    assert_eq!(count(&registry, "oneup.graphite.sent"), 3);
}

#[test]
fn names_that_would_clash_stay_distinct_and_stable_and_the_clash_is_logged() {
    logs::capture();
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let _running = start(
        &registry,
        &carbon.section("skip_idle = true\nfields = ['count']"),
    );
    let sizes = registry.histogram("clash").unwrap();
    sizes.record(1);
    registry.counter("clash.count").unwrap().add(20);
    registry.counter("é").unwrap().add(30);
    registry.counter("_C3_A9").unwrap().add(40);
    clock.advance(PERIOD);
    carbon.await_lines(4);
    // The counter's name must not pass to the histogram while it is idle, or after it has gone.
    for _ in 0..2 {
        sizes.record(1);
        clock.advance(PERIOD);
        registry.remove("clash.count");
    }
    sizes.record(1);
    clock.advance(PERIOD);
    carbon.await_lines(7);
    let lines = carbon.lines();
    let name_of = |value: f64| &lines.iter().find(|line| line.value == value).unwrap().name;
    assert_eq!(carbon.stored("clash.count"), [(T0 + 10, 20.0)]);
    assert_eq!(carbon.stored("_C3_A9"), [(T0 + 10, 40.0)]);
    assert_eq!(carbon.stored(name_of(1.0)).len(), 4);
    // Servers store these names, so they must never change from one release to the next.
    assert_eq!(
        [name_of(1.0), name_of(30.0)],
        ["clash.count_0724341e", "_C3_A9_9e507866"]
    );
    let logged = logs::containing(&format!("`clash` goes to Graphite as `{}`", name_of(1.0)));
    assert_eq!(logged.len(), 1);
}

#[test]
fn a_path_that_changes_kind_within_a_period_keeps_both_values() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let _running = start(&registry, &carbon.section(""));
    registry.counter("x").unwrap().add(5);
    registry.remove("x");
    registry.gauge("x").unwrap().set(8.0);
    clock.advance(PERIOD);
    carbon.await_lines(2);
    assert_eq!(carbon.stored("x"), [(T0 + 10, 8.0)]);
    assert!(
        carbon
            .lines()
            .iter()
            .any(|line| line.name.starts_with("x_") && line.value == 5.0)
    );
}

#[test]
fn a_host_name_is_resolved() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let running = start(
        &registry,
        &carbon.section("").replace("127.0.0.1", "localhost"),
    );
    registry.counter("hits").unwrap().inc();
    running.flush().unwrap();
    carbon.await_sum("hits", 1);
}

#[test]
fn a_disabled_pusher_never_connects() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    registry.counter("hits").unwrap().inc();
    for config in [
        carbon.section("enabled = false"),
        format!("enabled = false\n{}", carbon.section("")),
    ] {
        let running = start(&registry, &config);
        clock.advance(PERIOD);
        running.flush().unwrap();
        assert!(running.history().is_none());
    }
    assert_eq!(carbon.connections(), 0);
}

#[test]
fn bad_settings_are_refused_by_name() {
    let (carbon, registry) = (Carbon::start(), Registry::new());
    for (setting, expected) in [
        ("period = 0", "graphite.period"),
        ("write_timeout = 0", "graphite.write_timeout"),
        ("counters = 'delta'", "total"),
        ("include = ['a', 'b..c']", "graphite.include[1]"),
        ("include = ['%unknown%']", "graphite.include[0]"),
        ("fields = ['recent.p99']", "graphite.fields[0]"),
    ] {
        let message = refusal(&registry, &carbon.section(setting));
        assert!(message.contains(expected), "{setting}: {message}");
    }
    let with_scheme = carbon.section("").replace("127.0.0.1", "tcp://127.0.0.1");
    assert!(refusal(&registry, &with_scheme).contains("no port or scheme"));
    assert_eq!(carbon.connections(), 0);
}
