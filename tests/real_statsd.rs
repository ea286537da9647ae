//! Pushes to Etsy's statsd, and asks its admin port what it understood.
#![cfg(all(feature = "config", feature = "statsd"))]

mod common;
#[path = "common/statsd.rs"]
mod statsd;

use std::time::Duration;

use common::eventually;
use oneup_metrics::{Key, Registry, Running};
use statsd::Statsd;

impl Statsd {
    fn connect(&self, registry: &Registry, top: &str, extra: &str) -> Running {
        let server = format!("host = '127.0.0.1'\nport = {}\nperiod = '300d'", self.port);
        registry
            .start(
                format!("{top}\n[statsd]\n{server}\n{extra}")
                    .parse()
                    .unwrap(),
            )
            .unwrap()
    }

    /// Waits until it has read all that was sent before this call, and checks that it liked it.
    fn settle(&self, running: &Running) {
        let before = self
            .numbers("counters")
            .into_iter()
            .find(|(key, _)| key.contains("marker"));
        running.statsd().unwrap().count("marker", 1);
        eventually("statsd has read everything", || {
            self.numbers("counters")
                .into_iter()
                .find(|(key, _)| key.contains("marker"))
                != before
        });
        assert_eq!(self.numbers("counters")["statsd.bad_lines_seen"], 0.0);
    }
}

#[test]
#[ignore = "needs statsd: run scripts/test-servers"]
fn ten_thousand_series_arrive_with_exact_values_and_no_bad_line() {
    let (statsd, registry) = (Statsd::start(), Registry::new());
    let running = statsd.connect(&registry, "prefix = 'app'", "");
    let counter = |n: u32| format!("service.requests.route_{n}");
    let gauge = |n: u32| format!("service.levels.pool_{n}");
    let level = |n: u32, round: u32| (f64::from(n) - 2500.0 * f64::from(round)) / 7.0;
    for round in 1..=2 {
        for n in 0..5000 {
            registry
                .counter(counter(n))
                .unwrap()
                .add(u64::from(n * round));
            registry.gauge(gauge(n)).unwrap().set(level(n, round));
        }
        if round == 2 {
            registry.reset("service.requests");
            registry.remove(&counter(77));
        }
        running.flush().unwrap();
        statsd.settle(&running);
        let (counters, gauges) = (statsd.numbers("counters"), statsd.numbers("gauges"));
        for n in 0..5000 {
            let total = f64::from(n * round * (round + 1) / 2);
            assert_eq!(
                counters.get(&format!("app.{}", counter(n))),
                Some(&total),
                "{n}"
            );
            assert_eq!(
                gauges.get(&format!("app.{}", gauge(n))),
                Some(&level(n, round)),
                "{n}"
            );
        }
    }
    assert_eq!(registry.value("oneup.statsd.dropped"), None);
}

#[test]
#[ignore = "needs statsd: run scripts/test-servers"]
fn awkward_names_and_labels_stay_apart_on_the_server() {
    for protocol in ["statsd", "dogstatsd"] {
        let (statsd, registry) = (Statsd::start(), Registry::new());
        let extra = format!("protocol = '{protocol}'\nexclude = ['oneup']");
        let running = statsd.connect(&registry, "labels = { env = 'prod' }", &extra);
        let values = [
            "a/b", "a-b", "a b", "a_b", "a:b", "ab", "a,b", "a|#b", "a;b=c", "a\nb", "",
        ];
        let mut keys = values
            .map(|value| Key::new("x.hits").label("k", value))
            .to_vec();
        keys.extend(["x.größe", "x.grüße", "x.gre", "x.t.count"].map(Key::new));
        for (key, n) in keys.iter().zip(2..) {
            registry.counter(key).unwrap().add(n);
        }
        registry
            .timer("x.t")
            .unwrap()
            .record(Duration::from_micros(250));
        running.flush().unwrap();
        statsd.settle(&running);

        let counters = statsd
            .numbers("counters")
            .into_iter()
            .filter(|(key, _)| key.starts_with("x."));
        let mut counts: Vec<usize> = counters.map(|(_, n)| n as usize).collect();
        counts.sort_unstable();
        assert_eq!(
            counts,
            (1..=keys.len() + 1).collect::<Vec<_>>(),
            "{protocol}"
        );
        let p99 = if protocol == "statsd" {
            "x.t.env.prod.p99_ms"
        } else {
            "x.t.p99_ms;env=prod"
        };
        assert_eq!(statsd.numbers("gauges")[p99], 0.25);
    }
}

#[test]
#[ignore = "needs statsd: run scripts/test-servers"]
fn the_direct_clients_events_are_understood() {
    let (statsd, registry) = (Statsd::start(), Registry::new());
    let running = statsd.connect(&registry, "", "");
    let client = running.statsd().unwrap();
    client.count("jobs", 5);
    client.count("jobs", -2);
    for level in [10.0, -3.0, -3.0] {
        client.gauge("level", level);
    }
    client.gauge("zero", 4);
    client.gauge("zero", -0.0);
    client.timing("time", Duration::from_micros(250));
    client.timing("time", 4096);
    let (rare, before) = (
        client.with_sample_rate(1.0 / 1024.0).unwrap(),
        client.sent(),
    );
    fastrand::seed(1);
    (0..20_000).for_each(|_| rare.count("sampled", 1));
    let sampled = client.sent() - before;
    statsd.settle(&running);

    let (counters, gauges) = (statsd.numbers("counters"), statsd.numbers("gauges"));
    assert!(sampled > 0);
    assert_eq!(
        (counters["jobs"], counters["sampled"]),
        (3.0, sampled as f64 * 1024.0)
    );
    assert_eq!((gauges["level"], gauges["zero"]), (-3.0, 0.0));
    assert_eq!(statsd.ask("timers"), "{time:[0.25,4096]}");
}

#[test]
#[ignore = "needs statsd: run scripts/test-servers"]
fn fractions_add_up_and_an_unknown_gauge_is_no_bad_line() {
    let (statsd, registry) = (Statsd::start(), Registry::new());
    let running = statsd.connect(&registry, "", "");
    registry.map().set("unknown", f64::NAN);
    for _ in 0..3 {
        registry.counter("money").unwrap().add_f64(0.75);
        running.flush().unwrap();
    }
    statsd.settle(&running);
    assert_eq!(statsd.numbers("counters")["money"], 2.25);
    assert!(!statsd.ask("gauges").contains("unknown"));
}

#[test]
#[ignore = "needs statsd: run scripts/test-servers"]
fn with_the_setting_that_the_manual_names_an_idle_timers_quantile_goes() {
    assert!(include_str!("../docs/push.md").contains("`deleteGauges: true`"));
    let (statsd, registry) = (
        Statsd::with("flushInterval: 1500, deleteGauges: true"),
        Registry::new(),
    );
    let running = statsd.connect(&registry, "", "");
    let is_there = || statsd.ask("gauges").contains("'slow.p99_ms':5000");
    eventually("the quantile arrives", || {
        registry.map().record("slow", Duration::from_secs(5));
        running.flush().unwrap();
        is_there()
    });
    eventually("the quantile goes", || !is_there());
}
