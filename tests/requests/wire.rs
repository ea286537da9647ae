//! The datagrams of a request.

use std::net::UdpSocket;
use std::time::Duration;

use oneup_metrics::Running;

use crate::{Hero, hostile_text, ms};

const START: &str = "\
1|124
test_hero.application.allRequests:1|m
test_hero.test-host.allRequests:1|m
test_hero.application.byRequestType.nodes.PUT:1|m
";

const REPORT: &str = "\
1|595
test_hero.application.byStatusCode.200:1|m
test_hero.test-host.byStatusCode.200:1|m
test_hero.application.allRequests:108|h
test_hero.test-host.allRequests:108|h
test_hero.application.byRequestType.nodes.PUT:108|h
test_hero.upstreamRequests.rdbms:1200|h
test_hero.upstreamRequests.authz:100|h
test_hero.upstreamRequests.rdbms.nodes.put:200|h
test_hero.upstreamRequests.rdbms.nodes.fetch:1000|h
test_hero.upstreamRequests.authz.nodes.read:100|h
test_hero.application.byRequestType.nodes.PUT.upstreamRequests.rdbms:1200|h
test_hero.application.byRequestType.nodes.PUT.upstreamRequests.authz:100|h
";

/// `test_hero`, started with a socket of ours as its StatsD server.
struct Wired {
    hero: Hero,
    running: Running,
    server: UdpSocket,
}

impl Wired {
    fn new(protocol: &str, top: &str) -> Self {
        let server = UdpSocket::bind("127.0.0.1:0").unwrap();
        server
            .set_read_timeout(Some(Duration::from_secs(10)))
            .unwrap();
        let port = server.local_addr().unwrap().port();
        let config = format!(
            "{top}
            [statsd]
            host = '127.0.0.1'
            port = {port}
            protocol = '{protocol}'
            period = '1h'
            [requests]
            app = 'test_hero'
            host = 'test-host'
            upstream_prefixes = ['rdbms', 'authz']"
        );
        let mut hero = Hero::new();
        let running = hero.registry.start(config.parse().unwrap()).unwrap();
        hero.requests = running.requests().clone();
        Self {
            hero,
            running,
            server,
        }
    }

    fn datagram(&self) -> String {
        let mut buffer = [0; 65_536];
        let length = self.server.recv(&mut buffer).unwrap();
        String::from_utf8(buffer[..length].to_vec()).unwrap()
    }

    /// Every datagram so far: those that arrive before a marker that is sent now.
    fn datagrams(&self) -> Vec<String> {
        self.server
            .send_to(b"end", self.server.local_addr().unwrap())
            .unwrap();
        std::iter::repeat_with(|| self.datagram())
            .take_while(|text| text != "end")
            .collect()
    }
}

#[test]
fn the_reference_request_gives_the_reference_datagrams() {
    let wired = Wired::new("estatsd", "");
    drop(wired.hero.reference_request());
    assert_eq!([wired.datagram(), wired.datagram()], [START, REPORT]);
    assert_eq!(wired.datagrams(), [""; 0]);
}

#[test]
fn the_statsd_protocol_has_no_header_and_its_own_types() {
    let wired = Wired::new("statsd", "");
    drop(wired.hero.reference_request());
    for estatsd in [START, REPORT] {
        let lines = estatsd.split_once('\n').unwrap().1;
        let expected = lines.replace("|m", "|c").replace("|h", "|ms");
        assert_eq!(wired.datagram().trim_end(), expected.trim_end());
    }
}

#[test]
fn the_statsd_protocol_keeps_fractions_and_the_global_prefix_comes_first() {
    let wired = Wired::new("statsd", "prefix = 'eu'");
    let request = wired.hero.start("id");
    request.record("cache.get", Duration::from_micros(250));
    request.report(200);
    assert!(
        wired
            .datagram()
            .starts_with("eu.test_hero.application.allRequests:1|c\n")
    );
    let report = wired.datagram();
    assert_eq!(
        report.lines().last(),
        Some("eu.test_hero.upstreamRequests.cache.get:0.25|ms")
    );
}

#[test]
fn the_periodic_push_does_not_count_a_request_again_and_sends_its_neighbours() {
    for protocol in ["statsd", "dogstatsd", "estatsd"] {
        let wired = Wired::new(protocol, "");
        let neighbours = ["test_hero.application.jobs", "test_hero.test-host.restarts"];
        for path in neighbours {
            wired.hero.registry.counter(path).unwrap().inc();
        }
        drop(wired.hero.reference_request());
        drop(wired.hero.start("abandoned"));
        assert_eq!(wired.datagrams().len(), 4, "{protocol}");

        wired.running.flush().unwrap();
        let pushed = wired.datagrams().join("\n");
        let names = pushed
            .lines()
            .filter_map(|line| Some(line.split_once(':')?.0));
        let mut ours: Vec<_> = names.filter(|name| name.starts_with("test_hero")).collect();
        ours.retain(|name| *name != "test_hero.application.inFlight");
        assert_eq!(ours, neighbours, "{protocol}");
    }
}

#[test]
fn requests_made_apart_from_the_config_are_pushed_and_a_shared_app_is_logged() {
    use oneup_metrics::request::{RequestOptions, Requests};

    crate::common::logs::capture();
    let warnings = || crate::common::logs::containing("share the app `test_hero`").len();
    let wired = Wired::new("statsd", "");
    let mut options = RequestOptions::default();
    options.app = "test_hero".into();
    let apart = Requests::new(&wired.hero.registry, &options).unwrap();
    apart.start("id", "nodes", "PUT").report(200);
    wired.running.flush().unwrap();
    let pushed = wired.datagrams().concat();
    assert!(
        pushed.contains("test_hero.application.byStatusCode.200:1|c\n"),
        "{pushed}"
    );

    let before = warnings();
    wired.hero.start("id").report(200);
    assert!(warnings() > before);
}

#[test]
fn an_abandoned_request_goes_out_with_its_timings() {
    let wired = Wired::new("statsd", "");
    wired.hero.start("id").record("rdbms.nodes.put", ms(200));
    let report = &wired.datagrams()[1];
    assert!(report.starts_with("test_hero.application.byStatusCode.abandoned:1|c\n"));
    assert!(report.contains("test_hero.upstreamRequests.rdbms.nodes.put:200|ms"));
}

#[test]
fn a_large_report_is_split_into_whole_lines_with_a_header_each() {
    let wired = Wired::new("estatsd", "");
    let request = wired.hero.start("id");
    (0..100).for_each(|n| request.record(&format!("rdbms.table{n}"), ms(1)));
    request.report(200);
    let mut lines = 0;
    for datagram in &wired.datagrams()[1..] {
        let (header, body) = datagram.split_once('\n').unwrap();
        assert_eq!(header, format!("1|{}", body.len()));
        assert!(datagram.len() <= 1432);
        lines += body.lines().count();
    }
    assert_eq!(lines, 5 + 1 + 100 + 1);
}

#[test]
fn hostile_text_cannot_break_or_add_a_line() {
    let wired = Wired::new("statsd", "");
    let mut random = fastrand::Rng::with_seed(11);
    for _ in 0..200 {
        let [id, label, action, call] = [(); 4].map(|()| hostile_text(&mut random));
        let request = wired.hero.requests.start(id, &label, &action);
        request.record(&format!("x.{call}"), ms(1));
        request.report(200);
        let sent = wired.datagrams();
        let lines: Vec<_> = sent.iter().flat_map(|datagram| datagram.lines()).collect();
        assert_eq!(lines.len(), 3 + 5 + 1, "{lines:?}");
        for line in lines {
            let (name, rest) = line.split_once(':').unwrap();
            assert!(["1|c", "0|ms", "1|ms"].contains(&rest), "{line}");
            assert!(
                name.chars()
                    .all(|c| c.is_alphanumeric() || "._-".contains(c)),
                "{line}"
            );
        }
    }
}

#[test]
fn requests_go_on_with_no_server_listening() {
    let Wired {
        hero,
        running,
        server,
    } = Wired::new("statsd", "");
    drop(server);
    (0..100).for_each(|_| drop(hero.reference_request()));
    drop(running);
    drop(hero.reference_request());
    assert_eq!(hero.value("application.byStatusCode.200"), 101.0);
}

#[test]
fn under_dogstatsd_the_count_of_starts_and_the_timer_have_names_of_their_own() {
    let wired = Wired::new("dogstatsd", "");
    wired.hero.start("a").report(200);
    let lines = wired.datagrams().concat();
    let of_type = |code: &str| -> Vec<&str> {
        let lines = lines.lines().filter(|line| line.ends_with(code));
        lines.map(|line| line.split_once(':').unwrap().0).collect()
    };
    let timers = [
        "test_hero.application.allRequests",
        "test_hero.test-host.allRequests",
        "test_hero.application.byRequestType.nodes.PUT",
    ];
    assert_eq!(of_type("|ms"), timers);
    assert_eq!(
        of_type("|c")[..3],
        timers.map(|name| format!("{name}.started"))
    );
    assert!(of_type("|c").iter().all(|name| !timers.contains(name)));
}
