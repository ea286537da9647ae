//! Pushes to a real carbon-cache and carbon-aggregator, and reads back what whisper stored.
#![cfg(all(unix, feature = "config", feature = "graphite"))]

mod common;

use std::fs;
use std::net::TcpStream;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use common::{Child, eventually};
use oneup_metrics::{Key, ManualClock, Registry, Running};
use sha2::{Digest, Sha256};

struct Carbon {
    program: &'static str,
    process: Option<Child>,
    folder: tempfile::TempDir,
    port: u16,
    pickle_port: u16,
}

impl Carbon {
    fn start() -> Self {
        Self::with_schemas("[all]\npattern = .*\nretentions = 1s:10m\n")
    }

    fn with_schemas(schemas: &str) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), common::free_port());
        let pickle_port = common::free_port();
        let config = format!(
            "[cache]\nSTORAGE_DIR = {}\nLINE_RECEIVER_INTERFACE = 127.0.0.1\n\
             LINE_RECEIVER_PORT = {port}\nPICKLE_RECEIVER_PORT = {pickle_port}\n\
             PICKLE_RECEIVER_INTERFACE = 127.0.0.1\n\
             CACHE_QUERY_INTERFACE = 127.0.0.1\nCACHE_QUERY_PORT = 0\n\
             CARBON_METRIC_INTERVAL = 0\nMAX_UPDATES_PER_SECOND = inf\nENABLE_TAGS = False\n",
            folder.path().display()
        );
        fs::write(folder.path().join("carbon.conf"), config).unwrap();
        fs::write(folder.path().join("storage-schemas.conf"), schemas).unwrap();
        Self::launched("carbon-cache", folder, [port, pickle_port])
    }

    /// An aggregator in front of this cache, which adds `in.*` up into `out.*` every 2 s. It closes
    /// connections that are idle for a second.
    fn aggregator(&self) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), common::free_port());
        let config = format!(
            "[aggregator]\nSTORAGE_DIR = {}\nLINE_RECEIVER_INTERFACE = 127.0.0.1\n\
             LINE_RECEIVER_PORT = {port}\nPICKLE_RECEIVER_PORT = 0\nDESTINATIONS = 127.0.0.1:{}\n\
             CARBON_METRIC_INTERVAL = 0\nMETRIC_CLIENT_IDLE_TIMEOUT = 1\nMAX_AGGREGATION_INTERVALS = 100\n",
            folder.path().display(),
            self.pickle_port
        );
        fs::write(folder.path().join("carbon.conf"), config).unwrap();
        let rules = "out.<name> (2) = sum in.<name>\n";
        fs::write(folder.path().join("aggregation-rules.conf"), rules).unwrap();
        // It has no use for this file, but does not start without.
        fs::write(folder.path().join("storage-schemas.conf"), "").unwrap();
        Self::launched("carbon-aggregator", folder, [port, 0])
    }

    fn launched(
        program: &'static str,
        folder: tempfile::TempDir,
        [port, pickle_port]: [u16; 2],
    ) -> Self {
        let process = None;
        let mut carbon = Self {
            program,
            process,
            folder,
            port,
            pickle_port,
        };
        carbon.launch();
        carbon
    }

    fn launch(&mut self) {
        let log = fs::File::create(self.folder.path().join("log")).unwrap();
        let process = Command::new(self.program)
            .arg(format!(
                "--config={}",
                self.folder.path().join("carbon.conf").display()
            ))
            .args(["--nodaemon", "start"])
            .stdin(Stdio::null())
            .stderr(log.try_clone().unwrap())
            .stdout(log)
            .spawn()
            .expect("carbon is not installed: run scripts/test-servers");
        self.process = Some(process.into());
        eventually("carbon listens", || {
            let ended = self.process.as_mut().unwrap().try_wait().unwrap();
            assert_eq!(ended, None, "carbon ended:\n{}", self.log());
            TcpStream::connect(("127.0.0.1", self.port)).is_ok()
        });
    }

    /// Kills it, so that what it had cached or not yet read is lost.
    fn kill(&mut self) {
        self.process = None;
    }

    fn freeze(&self) {
        let command = format!("kill -STOP {}", self.process.as_ref().unwrap().id());
        assert!(
            Command::new("sh")
                .args(["-c", &command])
                .status()
                .unwrap()
                .success()
        );
    }

    fn log(&self) -> String {
        fs::read_to_string(self.folder.path().join("log")).unwrap()
    }

    fn connect(&self, registry: &Registry, top: &str, extra: &str) -> Running {
        let config = format!(
            "{top}\n[graphite]\nhost = '127.0.0.1'\nport = {}\n{extra}",
            self.port
        );
        registry.start(config.parse().unwrap()).unwrap()
    }

    fn file(&self, name: &str) -> PathBuf {
        let hash = format!("{:x}", Sha256::digest(name));
        let file = match name.contains(';') {
            true => format!("_tagged/{}/{}/{hash}", &hash[..3], &hash[3..6]),
            false => name.replace('.', "/"),
        };
        self.folder.path().join(format!("whisper/{file}.wsp"))
    }

    /// The stamps and values that whisper holds for a series.
    fn fetch(&self, name: &str) -> Vec<(u64, f64)> {
        let output = Command::new("whisper-fetch")
            .arg(self.file(name))
            .output()
            .unwrap();
        let point = |line: &str| {
            let (stamp, value) = line.split_once('\t')?;
            Some((stamp.parse().ok()?, value.parse().ok()?))
        };
        String::from_utf8(output.stdout)
            .unwrap()
            .lines()
            .filter_map(point)
            .collect()
    }

    fn sum(&self, name: &str) -> f64 {
        self.fetch(name).iter().map(|point| point.1).sum()
    }
}

fn own(registry: &Registry, name: &str) -> u64 {
    registry
        .value(format!("oneup.graphite.{name}"))
        .map_or(0, |value| value.as_u64().unwrap())
}

/// A registry whose clock is at the end of a period, some minutes ago, and that time in seconds.
fn in_the_past() -> (ManualClock, Registry, u64) {
    let now = SystemTime::now()
        .duration_since(UNIX_EPOCH)
        .unwrap()
        .as_secs();
    let (clock, start) = (ManualClock::new(), (now - 300) / 60 * 60);
    clock.set_wall(UNIX_EPOCH + Duration::from_secs(start));
    let registry = Registry::with_clock(&clock);
    (clock, registry, start)
}

#[test]
#[ignore = "needs carbon: run scripts/test-servers"]
fn whisper_holds_the_exact_sum_although_carbon_is_killed_and_frozen_mid_run() {
    let (mut carbon, registry) = (Carbon::start(), Registry::new());
    let running = carbon.connect(&registry, "", "period = '1s'\ngeneration = 120");
    let (hits, sizes) = (
        registry.counter("app.hits").unwrap(),
        registry.histogram("app.s").unwrap(),
    );
    let (done, began) = (AtomicBool::new(false), std::time::Instant::now());
    let more = |name: &str, n: u64| {
        let target = own(&registry, name) + n;
        eventually(name, || own(&registry, name) >= target);
    };
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                while !done.load(Relaxed) && began.elapsed() < Duration::from_secs(120) {
                    hits.add(7);
                    sizes.record(3);
                    thread::sleep(Duration::from_micros(500));
                }
            });
        }
        eventually("the first point is stored", || {
            carbon.sum("app.s.p999") > 0.0
        });
        carbon.kill();
        more("errors", 5);
        carbon.launch();
        more("connections", 1);
        carbon.freeze();
        more("sent", 45);
        carbon.kill();
        carbon.launch();
        done.store(true, Relaxed);
    });
    drop(running);

    let (counted, samples) = (hits.value() as f64, sizes.snapshot().count() as f64);
    eventually("whisper has the sum", || carbon.sum("app.hits") >= counted);
    eventually("whisper has the samples", || {
        carbon.sum("app.s.count") >= samples
    });
    assert_eq!(
        (carbon.sum("app.hits"), carbon.sum("app.s.count")),
        (counted, samples)
    );
    assert!(carbon.fetch("app.hits").len() >= 5 && own(&registry, "retried") >= 45);
    assert_eq!(own(&registry, "dropped") + own(&registry, "unconfirmed"), 0);
}

#[test]
#[ignore = "needs carbon: run scripts/test-servers"]
fn flushes_a_restart_and_a_clock_set_back_leave_each_periods_whole_sum() {
    let (carbon, (clock, registry, start)) = (Carbon::start(), in_the_past());
    let hits = registry.counter("hits").unwrap();
    let running = carbon.connect(&registry, "", "");
    hits.add(1);
    running.flush().unwrap();
    eventually("the first flush is on disk", || carbon.sum("hits") == 1.0);
    hits.add(2);
    running.flush().unwrap();
    hits.add(4);
    drop(running);
    eventually("the last part is on disk", || carbon.sum("hits") == 7.0);

    let running = carbon.connect(&registry, "", "");
    hits.add(8);
    clock.advance(Duration::from_secs(10));
    clock.set_wall(clock.wall() - Duration::from_secs(10));
    for _ in 0..2 {
        hits.add(100);
        clock.advance(Duration::from_secs(10));
    }
    drop(running);
    let expected = [(start + 10, 15.0), (start + 20, 200.0), (start + 30, 0.0)];
    eventually("each period is on disk", || {
        carbon.fetch("hits") == expected
    });
}

#[test]
#[ignore = "needs carbon: run scripts/test-servers"]
fn awkward_names_and_tags_are_each_stored_as_a_series_of_their_own() {
    let (carbon, (_clock, registry, _)) = (Carbon::start(), in_the_past());
    let running = carbon.connect(&registry, "prefix = 'app'", "exclude = ['oneup']");
    let tagged = |name: &str, value: &str| Key::new("t").label(name, value);
    let huge = (0..32).fold(Key::new("huge"), |key, n| {
        key.label(format!("k{n}"), "語".repeat(341))
    });
    registry.counter(huge).unwrap().inc();
    registry.counter("語".repeat(66)).unwrap().inc();
    let cases = [
        (Key::new("größe"), "app.gr_C3_B6_C3_9Fe"),
        (Key::new("grüße"), "app.gr_C3_BC_C3_9Fe"),
        (
            tagged("route", "/users/{id}").label("code", "200"),
            "app.t;code=200;route=/users/{id}",
        ),
        (tagged("name", "n"), "app.t;name_=n"),
        (tagged("k", ""), "app.t;k=_"),
        (tagged("k", "~a b;\n"), "app.t;k=_7Ea_20b_3B_0A"),
        (tagged("a=!^", "{q=\"r\"}"), "app.t;a_3D_21_5E={q=_22r_22}"),
        (Key::new("語語"), "app._E8_AA_9E_E8_AA_9E"),
    ];
    for ((key, _), n) in cases.iter().zip(1..) {
        registry.gauge(key).unwrap().set(f64::from(n) - 2.5);
    }
    running.flush().unwrap();
    for ((_, name), n) in cases.iter().zip(1..) {
        eventually(name, || carbon.sum(name) == f64::from(n) - 2.5);
    }
    let files = || {
        let mut find = Command::new("find");
        let found = find
            .arg(carbon.folder.path())
            .args(["-name", "*.wsp"])
            .output()
            .unwrap();
        String::from_utf8(found.stdout).unwrap().lines().count()
    };
    eventually("the two longest are stored too", || {
        files() == cases.len() + 2
    });
    assert_eq!(own(&registry, "connections"), 1);
    assert!(!carbon.log().contains("invalid line") && !carbon.log().contains("Error"));
}

#[test]
#[ignore = "needs carbon: run scripts/test-servers"]
fn with_the_retention_that_debian_ships_the_examples_section_stores_every_count() {
    let schemas = fs::read_to_string("/etc/carbon/storage-schemas.conf").unwrap();
    let (carbon, (clock, registry, _)) = (Carbon::with_schemas(&schemas), in_the_past());
    let example = include_str!("../sys-config.example.toml");
    let section = example.split_once("# port = 2003\n").unwrap().1.lines();
    let keys = Vec::from_iter(section.map_while(|line| line.strip_prefix("# ")));
    let running = carbon.connect(&registry, "", &keys.join("\n"));
    for _ in 0..120 {
        registry.counter("hits").unwrap().inc();
        clock.advance(Duration::from_secs(1));
    }
    drop(running);
    eventually("whisper has all 120", || carbon.sum("hits") == 120.0);
}

#[test]
#[ignore = "needs carbon: run scripts/test-servers"]
fn without_resend_an_aggregator_gets_each_count_once_through_flushes_an_idle_close_and_a_stop() {
    let carbon = Carbon::start();
    let (aggregator, (clock, registry)) = (carbon.aggregator(), {
        let clock = ManualClock::new();
        clock.set_wall(SystemTime::now() - Duration::from_secs(4));
        (clock.clone(), Registry::with_clock(&clock))
    });
    let running = aggregator.connect(&registry, "", "period = '2s'\nresend = false");
    registry.counter("in.hits").unwrap().add(5);
    running.flush().unwrap();
    running.flush().unwrap();
    // Our connection is the second, after the one that waited for it to listen.
    eventually("the aggregator closes our connection", || {
        aggregator.log().matches("closed cleanly").count() >= 2
    });
    clock.advance(Duration::from_secs(2));
    registry.counter("in.last").unwrap().inc();
    running.flush().unwrap();
    drop(running);
    eventually("the last count is stored", || {
        carbon.sum("out.last") > 0.0 && carbon.sum("out.hits") > 0.0
    });
    assert_eq!((carbon.sum("out.hits"), carbon.sum("out.last")), (5.0, 1.0));
    let own = ["connections", "errors", "unconfirmed", "retried"].map(|name| own(&registry, name));
    assert_eq!(own, [2, 0, 0, 0]);
}
