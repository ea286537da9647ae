use std::collections::BTreeMap;
use std::time::Duration;

use oneup_metrics::{Key, Registry};

use crate::common::{eventually, logs};
use crate::peak::Peak;
use crate::servers::Statsd;
use crate::{PERIOD, count, manual, refusal, start};

#[test]
fn counters_go_as_differences_across_a_reset_and_a_re_creation() {
    let (statsd, (clock, registry)) = (Statsd::start(), manual());
    let _running = start(&registry, &statsd.section(""));
    let add = |n| registry.counter("hits").unwrap().add(n);
    let period = || {
        clock.advance(PERIOD);
        statsd.next()
    };
    add(5);
    assert_eq!(period(), "hits:5|c\n");
    add(2);
    registry.reset("hits");
    add(1);
    assert_eq!(period(), "hits:3|c\n");
    add(10);
    registry.remove("hits");
    add(20);
    assert_eq!(period(), "hits:30|c\n");
    assert_eq!(period(), "hits:0|c\n");
    clock.set_wall(clock.wall() - PERIOD * 3);
    add(7);
    assert_eq!(period(), "hits:7|c\n");
}

#[test]
fn gauges_statistics_and_custom_fields_go_as_gauges_and_a_negative_one_is_zeroed_first() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section(""));
    registry.register_kind("peak", Peak::default).unwrap();
    registry.gauge("a").unwrap().set(-3.5);
    registry.gauge("b").unwrap().set(-0.0);
    registry.gauge("c").unwrap().set(1e-7);
    registry.custom("peak", "d").unwrap().update(7);
    registry
        .timer("t")
        .unwrap()
        .record(Duration::from_micros(250));
    running.flush().unwrap();
    let expected = "a:0|g a:-3.5|g b:0|g c:0.0000001|g d.highest:7|g t.count:1|c t.rate:0.1|g \
        t.min_ms:0.25|g t.mean_ms:0.25|g t.max_ms:0.25|g t.stddev_ms:0|g t.p50_ms:0.25|g \
        t.p90_ms:0.25|g t.p99_ms:0.25|g t.p999_ms:0.25|g";
    assert_eq!(statsd.lines().join(" "), expected);
    assert_eq!(count(&registry, "oneup.statsd.sent"), 14);
}

#[test]
fn a_flush_repeats_no_count_and_leaves_statistics_whole() {
    let (statsd, (clock, registry)) = (Statsd::start(), manual());
    let running = start(
        &registry,
        &statsd.section("fields = ['count', 'max']\nskip_idle = true"),
    );
    let (hits, sizes) = (
        registry.counter("hits").unwrap(),
        registry.histogram("s").unwrap(),
    );
    hits.add(4);
    sizes.record(90);
    running.flush().unwrap();
    running.flush().unwrap();
    assert_eq!(statsd.lines(), ["hits:4|c", "s.count:1|c", "s.max:90|g"]);
    hits.add(1);
    sizes.record(3);
    clock.advance(PERIOD);
    assert_eq!(statsd.next(), "hits:1|c\ns.count:1|c\ns.max:90|g\n");
    sizes.record(3);
    clock.advance(PERIOD);
    assert_eq!(statsd.next(), "s.count:1|c\ns.max:3|g\n");
}

#[test]
fn labels_are_tags_in_dogstatsd_and_segments_in_the_others() {
    for (protocol, expected) in [
        ("dogstatsd", "app.hits:2|c|#env:prod,route:/a.b_3Ac\n"),
        ("statsd", "app.hits.env.prod.route._2Fa_2Eb_3Ac:2|c\n"),
        (
            "estatsd",
            "1|41\napp.hits.env.prod.route._2Fa_2Eb_3Ac:2|m\n",
        ),
    ] {
        let (statsd, (_clock, registry)) = (Statsd::start(), manual());
        let section = statsd.section(&format!("protocol = '{protocol}'"));
        let running = start(
            &registry,
            &format!("prefix = 'app'\nlabels = {{ env = 'prod' }}\n{section}"),
        );
        registry
            .counter(Key::new("hits").label("route", "/a.b:c"))
            .unwrap()
            .add(2);
        running.flush().unwrap();
        running
            .statsd()
            .unwrap()
            .with_label("route", "/a.b:c")
            .unwrap()
            .count("hits", 2);
        assert_eq!(statsd.datagrams(), [expected, expected]);
    }
}

#[test]
fn distributions_carry_every_sample_by_weight_once() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(
        &registry,
        &statsd.section("protocol = 'dogstatsd'\ndistributions = true"),
    );
    let sizes = registry
        .histogram(Key::new("sizes").label("k", "v"))
        .unwrap();
    for value in 1..=120 {
        (0..value * 7).for_each(|_| sizes.record(value));
    }
    registry
        .timer("time")
        .unwrap()
        .record(Duration::from_micros(250));
    running.flush().unwrap();
    let mut lines = statsd.lines();
    assert_eq!(lines.pop().unwrap(), "time:0.25|d");
    let weight = |line: &String| {
        let line = line
            .strip_prefix("sizes:")
            .unwrap()
            .strip_suffix("|#k:v")
            .unwrap();
        let (value, rate) = line.split_once("|d|@").unwrap();
        assert!(
            rate.bytes()
                .all(|byte| byte.is_ascii_digit() || byte == b'.'),
            "{rate}"
        );
        (
            value.parse().unwrap(),
            (1.0 / rate.parse::<f64>().unwrap()) as u64,
        )
    };
    let weights: BTreeMap<u64, u64> = lines.iter().map(weight).collect();
    assert_eq!(weights, (1..=120).map(|value| (value, value * 7)).collect());
    running.flush().unwrap();
    assert_eq!(statsd.lines(), [""; 0]);
}

#[test]
fn what_estatsd_cannot_carry_is_counted_and_logged() {
    logs::capture();
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section("protocol = 'estatsd'"));
    registry.gauge("uncarried").unwrap().set(3.0);
    registry.meter("m").unwrap().add(2);
    registry.histogram("h").unwrap().record(0.5);
    running.flush().unwrap();
    assert_eq!(statsd.datagrams(), ["1|18\nh.count:1|m\nm:2|m\n"]);
    assert_eq!(count(&registry, "oneup.statsd.dropped"), 1 + 9);
    assert_eq!(
        logs::containing("`uncarried` are not sent to StatsD: estatsd has no").len(),
        1
    );
}

#[test]
fn a_line_longer_than_a_datagram_is_counted_and_the_rest_are_sent() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section("max_datagram = 64"));
    for path in [
        "a".to_owned(),
        "b".repeat(59),
        "c".repeat(60),
        "d".to_owned(),
    ] {
        registry.counter(path).unwrap().inc();
    }
    running.flush().unwrap();
    assert_eq!(
        statsd.datagrams(),
        ["a:1|c\n", &("b".repeat(59) + ":1|c\n"), "d:1|c\n"]
    );
    assert_eq!(count(&registry, "oneup.statsd.dropped"), 1);
}

/// Whether a server that takes its time, and has the default receive buffer, gets all of a flush
/// that is three times that buffer. An unpaced sender overruns it every time.
fn a_slow_server_gets_a_large_flush_whole() -> bool {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section(""));
    let path = |n: u64| format!("{}.n{n:04}", "long".repeat(30));
    (0..3000).for_each(|n| registry.counter(path(n)).unwrap().add(n));
    let received = std::thread::scope(|scope| {
        let server = scope.spawn(|| {
            let datagrams = std::iter::repeat_with(|| statsd.next());
            let slowly = datagrams.inspect(|_| std::thread::sleep(Duration::from_micros(200)));
            String::from_iter(slowly.take_while(|datagram| datagram != "end:1|c\n"))
        });
        running.flush().unwrap();
        eventually("the server hears of the end", || {
            running.statsd().unwrap().count("end", 1);
            server.is_finished()
        });
        server.join().unwrap()
    });
    received
        .lines()
        .eq((0..3000).map(|n| format!("{}:{n}|c", path(n))))
}

#[test]
fn a_large_flush_is_paced_so_that_a_default_receive_buffer_loses_nothing() {
    // A busy machine can keep the server from running for longer than any pace allows for.
    assert!((0..10).any(|_| a_slow_server_gets_a_large_flush_whole()));
}

#[test]
fn a_missing_listener_is_not_fatal() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section(""));
    statsd.stop();
    registry.counter("hits").unwrap().inc();
    (0..6).for_each(|_| running.flush().unwrap());
    assert_eq!(count(&registry, "oneup.statsd.sent"), 6);
    assert!(!cfg!(target_os = "linux") || count(&registry, "oneup.statsd.retried") > 0);
}

#[test]
fn filters_apply_and_the_librarys_own_counts_are_pushed_like_any_others() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let filters = "include = ['a', 'oneup']\nexclude = ['a.no']";
    let running = start(&registry, &(statsd.bare_section() + filters));
    for path in ["a.no", "a.yes", "b"] {
        registry.counter(path).unwrap().inc();
    }
    running.flush().unwrap();
    running.flush().unwrap();
    assert_eq!(
        statsd.datagrams(),
        ["a.yes:1|c\n", "a.yes:0|c\noneup.statsd.sent:1|c\n"]
    );
}

#[test]
fn starting_again_sends_no_count_twice() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    for n in [3, 4] {
        registry.counter("hits").unwrap().add(n);
        drop(start(&registry, &statsd.section("")));
    }
    assert_eq!(statsd.lines(), ["hits:3|c", "hits:4|c"]);
}

#[test]
fn a_disabled_pusher_sends_nothing_and_bad_settings_are_refused_by_name() {
    let (statsd, registry) = (Statsd::start(), Registry::new());
    registry.counter("hits").unwrap().inc();
    assert!(
        start(&registry, &statsd.section("enabled = false"))
            .statsd()
            .is_none()
    );
    for (setting, expected) in [
        ("protocol = 'carbon'", "dogstatsd"),
        ("max_datagram = 70000", "statsd.max_datagram"),
        ("distributions = true", "needs the protocol \"dogstatsd\""),
    ] {
        let message = refusal(&registry, &statsd.section(setting));
        assert!(message.contains(expected), "{setting}: {message}");
    }
    assert_eq!(statsd.lines(), [""; 0]);
}
