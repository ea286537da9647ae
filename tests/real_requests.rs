//! Request accounting against the real statsd, and the axum example under `wrk`.

#![cfg(all(
    feature = "config",
    feature = "statsd",
    feature = "http",
    feature = "tower"
))]

mod common;
#[path = "common/statsd.rs"]
mod statsd;

use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::process::{Command, Stdio};
use std::time::Duration;

use oneup_metrics::{ManualClock, Registry};
use statsd::Statsd;

impl Statsd {
    /// The `counters` or `timers` that it holds, as sorted `name=value` texts without white space.
    fn dump(&self, what: &str) -> Vec<String> {
        let mut object = self.ask(what);
        object.retain(|c| !c.is_whitespace() && !"{}".contains(c));
        let entry = |entry: &str| entry.trim_start_matches('\'').replace("':", "=");
        let mut entries: Vec<_> = object.split(",'").map(entry).collect();
        entries.sort();
        entries
    }
}

#[test]
#[ignore = "needs statsd: run scripts/test-servers"]
fn the_real_statsd_reads_each_request_exactly_once() {
    let statsd = Statsd::start();
    let config = format!(
        "[statsd]
        host = '127.0.0.1'
        port = {}
        period = '1h'
        [requests]
        app = 'test_hero'
        host = 'test-host'
        upstream_prefixes = ['rdbms', 'authz']",
        statsd.port
    );
    let clock = ManualClock::new();
    let registry = Registry::with_clock(&clock);
    let running = registry.start(config.parse().unwrap()).unwrap();

    let request = running.requests().start("1", "nodes", "PUT");
    request.record("rdbms.nodes.put", Duration::from_millis(200));
    request.record("rdbms.nodes.fetch", Duration::from_millis(1000));
    request.record("authz.nodes.read", Duration::from_millis(100));
    clock.advance(Duration::from_millis(108));
    request.report(200);

    let hostile = running.requests().start("2", "a:1|c\nb", "GET |@0.1");
    hostile.record("x:y.z|ms", Duration::from_micros(250));
    hostile.report(404);

    // The periodic push must add none of the above. What follows it shows that it has arrived.
    running.flush().unwrap();
    running.statsd().unwrap().count("last", 1);
    common::eventually("the last datagram", || {
        statsd.dump("counters").iter().any(|c| c.contains("last"))
    });

    let ours = |what| -> Vec<String> {
        let all = statsd.dump(what);
        (all.iter()
            .filter_map(|entry| entry.strip_prefix("test_hero."))
            .map(Into::into))
        .collect()
    };
    let counters = [
        "application.allRequests=2",
        "application.byRequestType.a_1_c_b.GET_0_1=1",
        "application.byRequestType.nodes.PUT=1",
        "application.byStatusCode.200=1",
        "application.byStatusCode.404=1",
        "test-host.allRequests=2",
        "test-host.byStatusCode.200=1",
        "test-host.byStatusCode.404=1",
    ];
    assert_eq!(ours("counters"), counters);
    let timers = [
        "application.allRequests=[108,0]",
        "application.byRequestType.a_1_c_b.GET_0_1=[0]",
        "application.byRequestType.nodes.PUT.upstreamRequests.authz=[100]",
        "application.byRequestType.nodes.PUT.upstreamRequests.rdbms=[1200]",
        "application.byRequestType.nodes.PUT=[108]",
        "test-host.allRequests=[108,0]",
        "upstreamRequests.authz.nodes.read=[100]",
        "upstreamRequests.authz=[100]",
        "upstreamRequests.rdbms.nodes.fetch=[1000]",
        "upstreamRequests.rdbms.nodes.put=[200]",
        "upstreamRequests.rdbms=[1200]",
        "upstreamRequests.x_y.z_ms=[0.25]",
    ];
    assert_eq!(ours("timers"), timers);
    assert_eq!(ours("gauges"), ["application.inFlight=0"]);
    assert!(
        statsd
            .dump("counters")
            .contains(&"statsd.bad_lines_seen=0".into())
    );
}

/// Builds and starts the example. Gives the addresses of its service and of its reporter.
fn start_example() -> (common::Child, [SocketAddr; 2]) {
    let mut example = Command::new(common::example("axum_requests"));
    let mut example = common::Child(
        example
            .args(["0", "0"])
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let mut lines = BufReader::new(example.0.stdout.as_mut().unwrap()).lines();
    let addresses = ["service: ", "metrics: "].map(|name| {
        let line = lines.next().unwrap().unwrap();
        line.strip_prefix(name).unwrap().parse().unwrap()
    });
    (example, addresses)
}

/// The number on the line `name: number`, or 0 if there is none.
fn figure(page: &str, name: &str) -> u64 {
    let value = page
        .lines()
        .find_map(|line| line.strip_prefix(name)?.strip_prefix(": "));
    value.map_or(0, |value| value.parse().unwrap())
}

#[test]
#[ignore = "needs wrk: run scripts/test-servers"]
fn under_wrk_the_examples_request_counts_match_the_servers_own() {
    let (_example, [service, metrics]) = start_example();
    let url = format!("http://{service}/users/7");
    let wrk = Command::new("wrk")
        .args(["-t1", "-c32", "-d3s", &url])
        .output()
        .expect("wrk");
    let summary = String::from_utf8(wrk.stdout).unwrap();
    let (before, _) = summary.split_once(" requests in ").expect(&summary);
    let completed: u64 = before.rsplit(' ').next().unwrap().parse().unwrap();
    for (path, status) in [("/users/13", 403), ("/users/999", 404)] {
        assert_eq!(common::get(service, path).0, status);
    }

    // `wrk` hangs up with requests under way, so read when the server has come to rest.
    let own_counts = || common::get(service, "/own-counts").1;
    let (mut own, mut page) = Default::default();
    common::eventually("the server is at rest", || {
        own = own_counts();
        let idle = common::get(metrics, "/test_hero/application/inFlight").1 == "0\n";
        page = common::get(metrics, "/test_hero").1;
        idle && own == own_counts()
    });
    let (received, answered) = (figure(&own, "received"), figure(&own, "answered"));
    let status = |name: &str| figure(&page, &format!("application.byStatusCode.{name}"));
    println!("wrk completed {completed}; the server received {received} and answered {answered}");

    assert!(
        completed > 100 && (completed..=completed + 32).contains(&(received - 2)),
        "{summary}"
    );
    for name in [
        "allRequests.started",
        "allRequests.count",
        "byRequestType.users_id.GET.count",
    ] {
        assert_eq!(
            figure(&page, &format!("application.{name}")),
            received,
            "{name}"
        );
    }
    assert_eq!(
        [status("200"), status("403"), status("404")],
        [answered - 2, 1, 1]
    );
    assert_eq!(status("abandoned"), received - answered);
    assert_eq!(figure(&page, "upstreamRequests.authz.count"), received);
    assert_eq!(
        figure(&page, "upstreamRequests.rdbms.fetch_user.count"),
        received - 1
    );
}
