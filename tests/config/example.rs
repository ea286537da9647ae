//! `examples/tcp_server.rs`, as a new user meets it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use super::example_process::{self, tcp_server};
use crate::common::{eventually, get};

#[test]
fn the_example_serves_live_figures_at_the_addresses_that_it_prints() {
    let example = example_process::start();
    let page = |path: &str| {
        let (status, page) = get(example.http, path);
        assert_eq!(status, 200, "{path}: {page}");
        page
    };
    let number = |path: &str| page(path).trim_end().parse::<u64>().unwrap();
    let expected = [
        "/local/tcp",
        "/local/tcp/requests/count",
        "/system_info",
        "/metrics",
    ];
    assert_eq!(example.pages, expected);

    let first = number("/local/tcp/requests/count");
    eventually("its clients make requests", || {
        number("/local/tcp/requests/count") > first
    });
    eventually("the metric added on the fly counts", || {
        number("/local/tcp/long_requests") > 0
    });
    assert!(page("/local/tcp").contains("\nroundtrip_time.p99_ms: "));
    assert!(page("/system_info").contains("Large Mboxes:\n     jobs: "));
    assert!(page("/metrics").contains("# HELP local_tcp_requests_total Lines echoed.\n"));
    assert_eq!(number("/remote/tcp/requests/count"), 0);

    let mut client = BufReader::new(TcpStream::connect(example.echo).unwrap());
    let (line, mut echoed) = ("y".repeat(999) + "\n", String::new());
    client.get_mut().write_all(line.as_bytes()).unwrap();
    client.read_line(&mut echoed).unwrap();
    assert_eq!(echoed, line);
    eventually("our line is recorded", || {
        number("/local/tcp/request_size/max") == 1000
    });
    assert_eq!(get(example.http, "/oneup/dropped").0, 404);
}

#[test]
fn the_example_ends_when_its_time_is_up() {
    crate::alone::run(|| {
        let folder = tempfile::tempdir().unwrap();
        let config = folder.path().join("quiet.toml");
        std::fs::write(&config, "").unwrap();
        tcp_server::run([config.into(), "0.05".into()].into_iter()).unwrap();
        assert!(
            oneup_metrics::global()
                .value("local.tcp.long_requests")
                .is_some()
        );
    });
}

#[test]
fn the_example_explains_wrong_arguments() {
    let error = |arguments: [&str; 2]| {
        let result = tcp_server::run(arguments.into_iter().map(Into::into));
        result.unwrap_err().to_string()
    };
    assert!(error(["missing.toml", "1"]).contains("missing.toml"));
    assert!(error(["missing.toml", "soon"]).starts_with("usage: "));
    assert!(error(["missing.toml", "-1"]).starts_with("usage: "));
}
