//! Puts the HTTP reporter under `wrk`, on loopback. Run it with `scripts/bench-http`.

use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::{Child, Command, Stdio};

use oneup_metrics::report::HttpOptions;
use oneup_metrics::{Config, Key, Kind, Registry};

const GZIP: &[&str] = &["--header", "Accept-Encoding: gzip"];

struct Bench {
    addr: SocketAddr,
    seconds: u32,
}

impl Bench {
    fn spawn(&self, path: &str, connections: u32, options: &[&str]) -> Child {
        Command::new("wrk")
            .args(["--threads", "1", "--latency", "--timeout", "30s"])
            .arg(format!("--connections={connections}"))
            .arg(format!("--duration={}s", self.seconds))
            .args(options)
            .arg(format!("http://{}{path}", self.addr))
            .stdout(Stdio::piped())
            .spawn()
            .expect("wrk must be on PATH")
    }

    fn row(&self, name: &str, path: &str, connections: u32, options: &[&str]) {
        let report = finish(self.spawn(path, connections, options));
        let figure = |label| {
            let found = report
                .lines()
                .find_map(|line| line.trim().strip_prefix(label));
            found.expect("wrk prints this figure").trim()
        };
        let [rate, median, tail, bytes] =
            ["Requests/sec:", "50%", "99%", "Transfer/sec:"].map(figure);
        println!("| {name} | {connections} | {rate} | {median} | {tail} | {bytes} |");
    }
}

/// What `wrk` printed. A run with any failed request is not a measurement.
fn finish(wrk: Child) -> String {
    let output = wrk.wait_with_output().expect("wrk ends");
    let report = String::from_utf8_lossy(&output.stdout).into_owned();
    let failed = report.contains("Socket errors") || report.contains("Non-2xx");
    assert!(
        output.status.success() && !failed,
        "wrk saw errors:\n{report}"
    );
    report
}

fn fill(registry: &Registry) -> oneup_metrics::Result<()> {
    registry.counter("one")?.add(42);
    for n in 0..100 {
        registry.counter(format!("hundred.n{n}"))?.add(n);
    }
    for n in 0..100_000 {
        registry
            .counter(format!("wide.n{n}"))?
            .add(n * 7919 % 1_000_003);
        registry.add(
            Kind::Counter,
            Key::new("labelled").label("user", format!("u{n}")),
        )?;
    }
    Ok(())
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let seconds = std::env::args()
        .skip(1)
        .find(|argument| argument != "--bench");
    let seconds = seconds.map_or(Ok(5), |text| text.parse())?;
    let registry = Registry::new();
    fill(&registry)?;
    let mut http = HttpOptions::default();
    http.port = 0;
    http.write_timeout *= 100;
    let mut config = Config::default();
    config.http = Some(http);
    let running = registry.start(config)?;
    let addr = running.http_addr().ok_or("the reporter is not running")?;
    let bench = Bench { addr, seconds };

    println!("| page | connections | requests/s | p50 | p99 | bytes/s |");
    println!("|---|--:|--:|--:|--:|--:|");
    bench.row("one value", "/one", 1, &[]);
    bench.row("one value", "/one", 32, &[]);
    bench.row("100 counters, text", "/hundred", 32, &[]);
    bench.row("100 counters, Prometheus", "/metrics/hundred", 32, &[]);
    bench.row("100,000 counters, Prometheus", "/metrics/wide", 1, &[]);
    bench.row("100,000 counters, Prometheus", "/metrics/wide", 8, &[]);
    bench.row(
        "100,000 counters, Prometheus, gzip",
        "/metrics/wide",
        1,
        GZIP,
    );
    bench.row(
        "live page: 100 children of 100",
        "/~/level?prefix=hundred",
        1,
        &[],
    );
    bench.row(
        "live page: 100 children of 100,000",
        "/~/level?prefix=wide",
        1,
        &[],
    );
    bench.row(
        "live page: 100 label sets of 100,000",
        "/~/level?prefix=labelled",
        1,
        &[],
    );
    bench.row(
        "live page: a search through 100,000",
        "/~/level?prefix=wide&filter=none",
        1,
        &[],
    );

    let scrapes = bench.spawn("/metrics/wide", 8, &[]);
    bench.row("one value, beside 8 scrapes of 100,000", "/one", 1, &[]);
    finish(scrapes);

    let mut stalled = Vec::new();
    for _ in 0..50 {
        let mut client = TcpStream::connect(addr)?;
        client.write_all(b"GET /metrics/wide HTTP/1.1\r\nHost: localhost\r\n\r\n")?;
        client.read_exact(&mut [0; 100])?;
        stalled.push(client);
    }
    bench.row(
        "100,000 counters, beside 50 stalled clients",
        "/metrics/wide",
        1,
        &[],
    );
    Ok(())
}
