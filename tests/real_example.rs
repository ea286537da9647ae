//! The example's `/metrics`, judged by Prometheus's own linter.
#![cfg(all(feature = "config", feature = "http", feature = "system-info"))]

#[path = "common/alone.rs"]
mod alone;
mod common;
#[path = "config/example_process.rs"]
#[allow(dead_code, reason = "shared with other tests")]
mod example_process;

use std::io::Write;
use std::process::{Command, Stdio};

#[test]
#[ignore = "needs promtool: run scripts/test-servers"]
fn promtool_has_no_objection_to_the_example() {
    let example = example_process::start();
    let scrape = || common::get(example.http, "/metrics").1;
    common::eventually("every metric exists", || {
        scrape().contains("jobs_audited_total")
    });
    let scrape = scrape();
    assert!(
        scrape.contains("local_tcp_roundtrip_time_seconds_bucket"),
        "{scrape}"
    );

    let mut promtool = Command::new("promtool")
        .args(["check", "metrics"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("promtool on PATH");
    promtool
        .stdin
        .take()
        .unwrap()
        .write_all(scrape.as_bytes())
        .unwrap();
    let output = promtool.wait_with_output().unwrap();
    assert_eq!(String::from_utf8_lossy(&output.stderr), "");
    assert!(output.status.success());
}
