//! Each section reaches its reporter.

use std::io::Read;
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use oneup_metrics::{ManualClock, Registry, Running};

use super::support::parse;
use crate::common::{eventually, get};

const PATIENCE: Option<Duration> = Some(Duration::from_secs(20));

/// A registry with one counter at 5, and stand-ins for carbon and statsd.
struct Rig {
    registry: Registry,
    carbon: TcpListener,
    statsd: UdpSocket,
}

impl Rig {
    fn new() -> Self {
        let registry = Registry::with_clock(&ManualClock::new());
        registry.counter("jobs.done").unwrap().add(5);
        let carbon = TcpListener::bind("127.0.0.1:0").unwrap();
        let statsd = UdpSocket::bind("127.0.0.1:0").unwrap();
        statsd.set_read_timeout(PATIENCE).unwrap();
        Self {
            registry,
            carbon,
            statsd,
        }
    }

    fn start(&self, more: &str) -> Running {
        let carbon = self.carbon.local_addr().unwrap().port();
        let statsd = self.statsd.local_addr().unwrap().port();
        let file =
            format!("http.port = 0\ngraphite.port = {carbon}\nstatsd.port = {statsd}\n{more}");
        self.registry.start(parse(&file)).unwrap()
    }

    /// All that one connection, by now closed, has sent.
    fn carbon_received(&self) -> String {
        let mut connection = self.carbon.accept().unwrap().0;
        connection.set_read_timeout(PATIENCE).unwrap();
        let mut lines = String::new();
        connection.read_to_string(&mut lines).unwrap();
        lines
    }

    fn datagram(&self) -> String {
        let mut datagram = [0; 2000];
        let length = self.statsd.recv(&mut datagram).unwrap();
        String::from_utf8(datagram[..length].to_vec()).unwrap()
    }

    fn assert_nothing_was_sent(&self) {
        self.carbon.set_nonblocking(true).unwrap();
        self.statsd.set_nonblocking(true).unwrap();
        assert!(self.carbon.accept().is_err());
        assert!(self.statsd.recv(&mut [0; 2000]).is_err());
    }
}

#[test]
fn the_prefix_and_labels_reach_prometheus_graphite_and_statsd_but_not_the_text_pages() {
    let rig = Rig::new();
    let running = rig.start(
        "prefix = 'shop.%dc%'\nlabels.env = 'prod'\ninline.'%dc%' = 'fra1'\n\
         statsd.protocol = 'dogstatsd'",
    );
    let http = running.http_addr().unwrap();
    assert!(http.ip().is_loopback());
    assert_eq!(get(http, "/jobs").1, "done: 5\n");
    let scrape = get(http, "/metrics").1;
    assert!(
        scrape.contains("\nshop_fra1_jobs_done_total{env=\"prod\"} 5\n"),
        "{scrape}"
    );

    drop(running);
    let (lines, datagram) = (rig.carbon_received(), rig.datagram());
    assert!(lines.contains("shop.fra1.jobs.done;env=prod 5 "), "{lines}");
    assert!(
        datagram.contains("shop.fra1.jobs.done:5|c|#env:prod"),
        "{datagram}"
    );
    // Another test may have the port for a moment, or a child that is starting may hold it.
    eventually("the port is closed", || TcpStream::connect(http).is_err());
}

#[test]
fn flush_the_client_and_requests_all_send_to_the_statsd_server() {
    let rig = Rig::new();
    let running = rig.start("graphite.enabled = false\nrequests.app = 'shop'");
    running.flush().unwrap();
    assert!(rig.datagram().contains("jobs.done:5|c"));
    running.statsd().unwrap().count("event", 2);
    let mut datagrams = std::iter::repeat_with(|| rig.datagram()).take(5);
    assert!(datagrams.any(|datagram| datagram.contains("event:2|c")));
    let _request = running.requests().start("id", "nodes", "PUT");
    assert!(datagrams.any(|datagram| datagram.contains("shop.application.allRequests:1|c")));
}

#[test]
fn with_enabled_false_nothing_is_served_or_sent_and_instrumented_code_runs_unchanged() {
    let rig = Rig::new();
    let running = rig.start("enabled = false\nmetrics.gauge = ['level']\nhistory = {}");
    assert_eq!(running.http_addr(), None);
    assert!(running.statsd().is_none() && running.history().is_some());

    let request = running.requests().start("id", "nodes", "PUT");
    assert_eq!(request.time("rdbms.fetch", || 7), 7);
    request.report(200);
    rig.registry.map().increment("jobs.done", 1);
    running.flush().unwrap();
    drop(running);

    assert_eq!(rig.registry.value("jobs.done").unwrap(), 6);
    assert_eq!(rig.registry.value("level").unwrap(), 0);
    rig.assert_nothing_was_sent();
}

#[test]
fn each_reporter_can_be_switched_off_in_its_own_section() {
    let rig = Rig::new();
    let running =
        rig.start("http.enabled = false\ngraphite.enabled = false\nstatsd.enabled = false");
    assert_eq!(running.http_addr(), None);
    running.flush().unwrap();
    drop(running);
    rig.assert_nothing_was_sent();
}

#[test]
fn after_a_reload_pushing_goes_on_where_it_stopped() {
    let rig = Rig::new();
    drop(rig.start("graphite.enabled = false\nstatsd.include = ['jobs']"));
    assert_eq!(rig.datagram().trim_end(), "jobs.done:5|c");
    rig.registry.map().increment("jobs.done", 2);
    drop(rig.start("graphite.enabled = false\nstatsd.include = ['jobs']"));
    assert_eq!(rig.datagram().trim_end(), "jobs.done:2|c");
}

#[test]
fn two_starts_that_run_at_once_each_push_every_update() {
    let (one, mut other) = (Rig::new(), Rig::new());
    other.registry = one.registry.clone();
    let only_jobs = "graphite.enabled = false\nstatsd.include = ['jobs']";
    let running = [one.start(only_jobs), other.start(only_jobs)];
    one.registry.map().increment("jobs.done", 2);
    drop(running);
    assert_eq!(one.datagram().trim_end(), "jobs.done:7|c");
    assert_eq!(other.datagram().trim_end(), "jobs.done:7|c");
}
