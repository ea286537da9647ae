//! The live page in headless Chromium.
//!
//! Each test sets up a program and has `driver.mjs` play the scenario of its name from
//! `scenarios.mjs`. With `ONEUP_SCREENSHOTS` set to a folder, the scenarios save pictures there.
#![cfg(all(feature = "http", feature = "tokio"))]

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use oneup_metrics::report::HttpOptions;
use oneup_metrics::{Config, Key, Kind, Registry, Unit};

#[path = "../common/mod.rs"]
mod common;

/// Serves `registry` and plays `scenario` against it. The driver's lines are its requests.
fn play(scenario: &str, registry: &Registry, mut options: HttpOptions) {
    options.port = common::free_port();
    let url = format!("http://127.0.0.1:{}", options.port);
    let mut config = Config::default();
    config.http = Some(options);
    let mut running = Some(registry.start(config.clone()).unwrap());
    let mut driver = Command::new("node")
        .arg(concat!(
            env!("CARGO_MANIFEST_DIR"),
            "/tests/real_browser/driver.mjs"
        ))
        .args([scenario, &url])
        .arg(common::tools())
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .spawn()
        .expect("node must be on PATH");
    // If this thread panics, the driver sees its input end and closes the browser.
    let mut answers = driver.stdin.take().unwrap();
    for request in BufReader::new(driver.stdout.take().unwrap()).lines() {
        match request.unwrap().split_once(' ') {
            Some(("reporter", "stop")) => drop(running.take()),
            Some(("reporter", "start")) => running = Some(registry.start(config.clone()).unwrap()),
            Some(("count", path)) => registry.counter(path).unwrap().inc(),
            Some(("remove", prefix)) => drop(registry.remove(prefix)),
            other => panic!("the driver asked for {other:?}"),
        }
        writeln!(answers, "done").unwrap();
    }
    assert!(
        driver.wait().unwrap().success(),
        "the scenario {scenario} failed"
    );
}

/// A few metrics that stand still.
fn quiet_program() -> Registry {
    let registry = Registry::new();
    for (path, value) in [
        ("local.tcp.requests", 5),
        ("local.tcp.errors", 1),
        ("remote.udp.errors", 2),
    ] {
        registry.counter(path).unwrap().add(value);
    }
    registry.counter("zähler.größe").unwrap().add(u64::MAX);
    registry
}

/// Plays `scenario` against a program that is at work.
fn play_busy(scenario: &str) {
    let registry = Registry::new();
    registry.watch_queue("jobs", || 10_000).unwrap();
    let key =
        Key::new("local.tcp.roundtrip_time").help("From a request's first byte to its reply.");
    let roundtrip = registry.timer(key).unwrap();
    let sizes = registry
        .histogram(Key::new("ingress.message_size").unit(Unit::Bytes))
        .unwrap();
    let sent = registry
        .counter(Key::new("local.tcp.sent").unit(Unit::Bytes))
        .unwrap();
    let active = registry.gauge("connections.active").unwrap();
    let meters =
        ["local.tcp.requests", "remote.tcp.requests"].map(|path| registry.meter(path).unwrap());
    let responses = ["200", "404", "503"].map(|status| {
        registry
            .counter(Key::new("http.responses").label("status", status))
            .unwrap()
    });
    registry
        .add_multiple(Kind::Counter, ["local.tcp.errors", "remote.tcp.errors"])
        .unwrap();

    let (stop, stopped) = mpsc::channel::<()>();
    let worker = thread::spawn(move || {
        let mut random = fastrand::Rng::with_seed(1);
        let mut step = 0.0_f64;
        while stopped.recv_timeout(Duration::from_millis(20)) == Err(RecvTimeoutError::Timeout) {
            step += 1.0;
            let load = 30.0 + 14.0 * (step / 70.0).sin() + 6.0 * (step / 23.0).cos();
            active.set(load.round());
            for _ in 0..load as u32 {
                let bell: f64 = (0..4).map(|_| random.f64() - 0.5).sum();
                let typical = if random.u8(..20) == 0 { 0.012 } else { 0.0008 };
                roundtrip.record(Duration::from_secs_f64(typical * bell.exp()));
                sizes.record(900.0 * (2.0 * bell).exp());
                sent.add(random.u64(200..2000));
                meters[usize::from(random.u8(..4) == 0)].mark();
                responses[usize::from(random.u8(..30) == 0) + usize::from(random.u8(..30) == 0)]
                    .inc();
            }
        }
    });
    play(scenario, &registry, HttpOptions::default());
    drop(stop);
    worker.join().unwrap();
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn it_shows_rates_sparklines_a_distribution_and_system_info_in_light_and_dark() {
    play_busy("live");
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn the_tree_folds_filters_and_follows_the_program_and_the_address_follows_the_prefix() {
    play("mouse", &quiet_program(), HttpOptions::default());
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn it_works_by_keyboard_alone() {
    play("keyboard", &quiet_program(), HttpOptions::default());
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn it_says_when_the_program_has_gone_away_and_carries_on_when_it_is_back() {
    play("gone", &quiet_program(), HttpOptions::default());
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn it_works_behind_a_proxy_that_adds_a_path() {
    play("proxied", &quiet_program(), HttpOptions::default());
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn it_asks_for_the_token_and_keeps_it_out_of_the_address() {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    writeln!(file, "open-sesame").unwrap();
    let mut options = HttpOptions::default();
    options.token_file = Some(file.path().into());
    play("token", &quiet_program(), options);
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn labels_help_watched_names_and_dropped_paths_stay_text() {
    const MARKUP: &str = "<img id=planted src=x onerror=alert(1)></script>\"'&amp;";
    let registry = Registry::new();
    registry
        .histogram(Key::new("metrics.odd").label("who", MARKUP).help(MARKUP))
        .unwrap()
        .record(3);
    registry.watch_queue(MARKUP, || 5000).unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread()
        .build()
        .unwrap();
    registry.watch_runtime(MARKUP, runtime.handle()).unwrap();
    registry.map().increment(MARKUP, 1);
    play("markup", &registry, HttpOptions::default());
}

#[test]
#[ignore = "needs Chromium: run scripts/test-servers"]
fn with_100_000_siblings_and_100_000_label_sets_it_fetches_only_what_is_open() {
    let registry = Registry::new();
    for n in 0..100_000 {
        registry
            .add(Kind::Counter, format!("wide.n{n:05}"))
            .unwrap();
        registry
            .add(
                Kind::Counter,
                Key::new("hits").label("user", format!("u{n:05}")),
            )
            .unwrap();
    }
    registry.add(Kind::Counter, "zenith").unwrap();
    play("huge", &registry, HttpOptions::default());
}
