//! The axum example under `wrk`, and the manual's three queries on what Prometheus scrapes of it.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::json;

use crate::common;
use crate::server::Prometheus;

/// Each thread has one connection, and stops between two requests, so that none is left unanswered.
const SCRIPT: &str = r#"
    local calls = { {"/users/7", "/users/{id}"}, {"/users/13", "/users/{id}"}, {"/users/8", "/users/{id}"},
                    {"/users/9", "/users/{id}"}, {"/report", "/report"}, {"/nowhere", ""} }
    local threads, n, deadline = {}, 0, nil
    function setup(thread) table.insert(threads, thread) end
    function init() answers, deadline = {}, os.time() + 5 end
    function request() return wrk.format("GET", calls[n % #calls + 1][1]) end
    function response(status)
        local key = calls[n % #calls + 1][2] .. " " .. status
        answers[key], n = (answers[key] or 0) + 1, n + 1
        if os.time() >= deadline then wrk.thread:stop() end
    end
    function done()
        for _, thread in ipairs(threads) do
            for key, count in pairs(thread:get("answers")) do print("answers: " .. key .. " " .. count) end
        end
    end
"#;

#[test]
#[ignore = "needs Prometheus and wrk: run scripts/test-servers"]
fn prometheus_has_the_rate_errors_and_p99_of_each_route_and_the_clients_counts() {
    let metrics_port = common::free_port();
    let mut example = common::Child(
        Command::new(common::example("axum_service"))
            .arg("0")
            .env("ONEUP_HTTP_PORT", metrics_port.to_string())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap(),
    );
    let url = BufReader::new(example.stdout.as_mut().unwrap())
        .lines()
        .next();
    let targets = json!([{"targets": [format!("127.0.0.1:{metrics_port}")]}]);
    let job = json!([{"job_name": "web", "scrape_interval": "1s", "static_configs": targets}]);
    let prometheus = Prometheus::start(job, 1);

    let script = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&script, SCRIPT).unwrap();
    let wrk = Command::new("wrk")
        .args(["-t8", "-c8", "-d8s", "--timeout=8s", "-s"])
        .arg(script.path())
        .arg(url.unwrap().unwrap())
        .output()
        .expect("wrk");
    let (summary, mut answered) = (String::from_utf8(wrk.stdout).unwrap(), BTreeMap::new());
    for line in summary
        .lines()
        .filter_map(|line| line.strip_prefix("answers: "))
    {
        let (key, count) = line.rsplit_once(' ').unwrap();
        *answered.entry(key.to_owned()).or_insert(0.0) += count.parse::<f64>().unwrap();
    }
    println!("{answered:?}");
    assert!(
        answered
            .keys()
            .eq([" 404", "/report 200", "/users/{id} 200", "/users/{id} 500"]),
        "{summary}"
    );

    let by = |query: &str, names: &[&str]| -> BTreeMap<String, f64> {
        let each = prometheus.series(query).into_iter().map(|(labels, value)| {
            let values = names
                .iter()
                .map(|&name| labels.get(name).map_or("", String::as_str));
            (Vec::from_iter(values).join(" "), value)
        });
        each.collect()
    };
    common::eventually("Prometheus has the client's counts", || {
        let count = r#"http_server_request_duration_seconds_count{http_request_method="GET"}"#;
        by(count, &["http_route", "http_response_status_code"]) == answered
    });

    let manual = include_str!("../../docs/services.md")
        .split("```promql")
        .skip(1);
    let results = manual.map(|block| by(block.split("```").next().unwrap(), &["http_route"]));
    let [rate, errors, p99] = &Vec::from_iter(results)[..] else {
        panic!("expected three queries")
    };
    println!("rate {rate:?}\nerrors {errors:?}\np99 {p99:?}");
    assert!((3.0..5.0).contains(&(rate["/users/{id}"] / rate["/report"])));
    assert!(errors.keys().eq(["/users/{id}"]) && (0.2..0.3).contains(&errors["/users/{id}"]));
    assert!(p99["/report"] > 0.03 && p99["/users/{id}"] > 0.0);

    assert_eq!(prometheus.query("http_server_active_requests"), [0.0]);
    assert!(prometheus.query(r#"sum(tokio_worker_busy_seconds_total{runtime="main"})"#)[0] > 0.0);
}
