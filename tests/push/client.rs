use std::time::Duration;

use oneup_metrics::report::{StatsdClient, StatsdOptions, StatsdProtocol};
use oneup_metrics::timing::TimingSink;

use crate::common::{eventually, logs};
use crate::servers::Statsd;
use crate::{count, manual, start};

pub fn options(statsd: &Statsd, protocol: StatsdProtocol) -> StatsdOptions {
    let mut options = StatsdOptions::default();
    (options.port, options.protocol) = (statsd.port(), protocol);
    options
}

fn client(protocol: StatsdProtocol) -> (Statsd, StatsdClient) {
    let statsd = Statsd::start();
    let client = StatsdClient::new(&options(&statsd, protocol)).unwrap();
    (statsd, client)
}

#[test]
fn each_event_is_one_datagram() {
    let (statsd, client) = client(StatsdProtocol::Statsd);
    client.count("c", u64::MAX);
    client.count("c", -2);
    client.gauge("g", -3);
    client.timing("t", Duration::from_micros(250));
    client.timing("size", 4096_usize);
    TimingSink::timing(&client, "block", Duration::from_millis(2));
    let expected = [
        "c:18446744073709551615|c\n",
        "c:-2|c\n",
        "g:0|g\ng:-3|g\n",
        "t:0.25|ms\n",
        "size:4096|ms\n",
        "block:2|ms\n",
    ];
    assert_eq!(statsd.datagrams(), expected);
    assert_eq!((client.sent(), client.dropped()), (6, 0));
}

#[test]
fn values_that_would_poison_a_server_are_counted_and_not_sent() {
    let (statsd, client) = client(StatsdProtocol::Statsd);
    client.gauge("g", f64::NAN);
    client.timing("t", f64::INFINITY);
    client.timing("t", -1);
    assert_eq!(statsd.lines(), [""; 0]);
    assert_eq!(client.dropped(), 3);
}

#[test]
fn a_name_cannot_break_out_of_its_line() {
    let (statsd, client) = client(StatsdProtocol::Statsd);
    client.count("a:9|c\nb", 1);
    for name in ["", ".a", "a..b", "a."] {
        client.count(name, 1);
    }
    assert_eq!(
        statsd.lines().join(" "),
        "a_3A9_7Cc_0Ab:1|c _:1|c _.a:1|c a._.b:1|c a._:1|c"
    );
}

#[test]
fn sampling_sends_that_share_of_events_with_the_rate_as_a_plain_decimal() {
    let (statsd, client) = client(StatsdProtocol::Dogstatsd);
    let sampled = client
        .with_sample_rate(0.0005)
        .unwrap()
        .with_label("k", "v")
        .unwrap();
    fastrand::seed(1);
    (0..100_000).for_each(|_| sampled.count("c", 1));
    let lines = statsd.lines();
    assert!(
        (20..90).contains(&lines.len()),
        "{} of 100,000",
        lines.len()
    );
    assert!(lines.iter().all(|line| line == "c:1|c|@0.0005|#k:v"));
    assert_eq!(client.dropped(), 0);
    for rate in [0.0, -1.0, 1.5, f64::NAN] {
        assert!(
            client
                .with_sample_rate(rate)
                .unwrap_err()
                .to_string()
                .contains("at most 1")
        );
    }
    assert!(
        client
            .with_label("", "v")
            .unwrap_err()
            .to_string()
            .contains("name is empty")
    );
}

#[test]
fn estatsd_gets_every_event_in_whole_numbers_and_the_rest_is_counted_and_logged() {
    logs::capture();
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(&registry, &statsd.section("protocol = 'estatsd'"));
    let client = running.statsd().unwrap().with_sample_rate(0.001).unwrap();
    client.count("c", 1);
    client.timing("t", Duration::from_millis(108));
    client.timing("inexact", Duration::from_micros(1600));
    client.timing("fraction", 1.5);
    client.gauge("g", 1);
    assert_eq!(
        statsd.datagrams(),
        ["1|6\nc:1|m\n", "1|8\nt:108|h\n", "1|12\ninexact:2|h\n"]
    );
    eventually("the registry has the counts", || {
        count(&registry, "oneup.statsd.rounded") == 1
    });
    running.flush().unwrap();
    assert_eq!(count(&registry, "oneup.statsd.dropped"), 2);
    assert_eq!(
        logs::containing("\"fraction\" is not sent to StatsD").len(),
        1
    );
    assert_eq!(logs::containing("\"inexact\" are rounded").len(), 1);
}

#[test]
fn it_never_blocks_on_a_server_that_reads_nothing_or_has_gone() {
    let (statsd, client) = client(StatsdProtocol::Statsd);
    (0..5000).for_each(|n| client.count("c", n));
    statsd.stop();
    (0..5000).for_each(|n| client.count("c", n));
    assert_eq!(client.sent() + client.dropped(), 10_000);
}

#[test]
fn a_host_name_is_resolved_and_a_disabled_client_sends_nothing() {
    let statsd = Statsd::start();
    let mut options = options(&statsd, StatsdProtocol::Statsd);
    options.host = "localhost".into();
    let client = StatsdClient::new(&options).unwrap();
    eventually("the name is resolved", || {
        client.count("on", 1);
        client.sent() == 1
    });
    options.enabled = false;
    StatsdClient::new(&options).unwrap().count("off", 1);
    assert_eq!(statsd.lines(), ["on:1|c"]);
}

#[test]
fn placeholders_are_replaced_in_an_events_name() {
    let (statsd, (_clock, registry)) = (Statsd::start(), manual());
    let running = start(
        &registry,
        &format!("[inline]\n'%dc%' = 'fra1'\n{}", statsd.section("")),
    );
    running.statsd().unwrap().count("%dc%.hits", 1);
    assert_eq!(statsd.lines(), ["fra1.hits:1|c"]);
}
