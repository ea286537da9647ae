//! An echo server with a thread per connection, which records while `curl` reads.
//!
//! ```sh
//! cargo run --example tcp_server [CONFIG [SECONDS]]
//! ```
//!
//! It loads `sys-config.example.toml` unless given another file, drives itself with a few loopback
//! clients, and runs until it is interrupted or `SECONDS` have passed.

use std::collections::VecDeque;
use std::error::Error;
use std::ffi::OsString;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::ExitCode;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};
use std::{env, thread};

use oneup_metrics::{Config, Key, Kind, MetricsMap, Unit, global, increment, record};

const EXAMPLE_CONFIG: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/sys-config.example.toml");
const USAGE: &str = "usage: tcp_server [CONFIG [SECONDS]]";
const MAX_LINE_BYTES: u64 = 4096;
const CLIENTS: usize = 3;

/// The sizes of the requests that wait to be audited.
type Jobs = Arc<Mutex<VecDeque<usize>>>;

fn main() -> ExitCode {
    match run(env::args_os().skip(1)) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("tcp_server: {error}");
            ExitCode::FAILURE
        }
    }
}

pub(crate) fn run(mut arguments: impl Iterator<Item = OsString>) -> Result<(), Box<dyn Error>> {
    let config = arguments.next().unwrap_or_else(|| EXAMPLE_CONFIG.into());
    let run_time = match arguments.next() {
        Some(seconds) => {
            let seconds = seconds.to_str().and_then(|text| text.parse().ok());
            Duration::try_from_secs_f64(seconds.ok_or(USAGE)?).map_err(|_| USAGE)?
        }
        None => Duration::MAX,
    };

    // The reporters run until `running` is dropped.
    let running = oneup_metrics::start(Config::load(config)?)?;
    describe_metrics()?;

    // It starts with a backlog, so that it is over `mbox_threshold` and shows in /system_info.
    let jobs = Jobs::new(Mutex::new(vec![0; 2000].into()));
    let watched = Arc::clone(&jobs);
    global().watch_queue("jobs", move || watched.lock().unwrap().len())?;

    let listener = TcpListener::bind("127.0.0.1:0")?;
    let server = listener.local_addr()?;
    let (local, remote) = (
        global().subset("local.tcp")?,
        global().subset("remote.tcp")?,
    );
    let audited = Arc::clone(&jobs);
    spawn("audit", move || audit(&audited))?;
    spawn("accept", move || accept(&listener, &local, &remote, &jobs))?;
    for number in 0..CLIENTS {
        spawn("client", move || drive(server, number))?;
    }

    // Added on the fly: the connections' threads see it without enabling their maps again.
    global().add(Kind::Counter, "local.tcp.long_requests")?;
    global().add(Kind::Counter, "remote.tcp.long_requests")?;

    println!("Echo server on {server}, with {CLIENTS} clients of its own.");
    match running.http_addr() {
        Some(http) => {
            println!("Try these, or open http://{http}/ in a browser:");
            for page in [
                "local/tcp",
                "local/tcp/requests/count",
                "system_info",
                "metrics",
            ] {
                println!("    curl -s {http}/{page}");
            }
        }
        None => println!("This config runs no HTTP reporter."),
    }
    println!("Ctrl-C stops it.");
    thread::sleep(run_time);
    Ok(())
}

fn describe_metrics() -> oneup_metrics::Result<()> {
    for origin in ["local", "remote"] {
        let key = |name: &str| Key::new(format!("{origin}.tcp.{name}"));
        for key in [
            key("requests").help("Lines echoed."),
            key("long_requests").help("Lines of over 200 bytes."),
            key("bytes").help("Bytes echoed.").unit(Unit::Bytes),
            key("request_size").help("Line lengths.").unit(Unit::Bytes),
            key("roundtrip_time").help("From reading a line to having written it back."),
            key("connections").help("Open connections."),
        ] {
            global().describe(key)?;
        }
    }
    Ok(())
}

fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    thread::Builder::new()
        .name(name.into())
        .spawn(work)
        .map(drop)
}

/// Gives each connection a thread, and the part of the tree that fits its peer.
fn accept(listener: &TcpListener, local: &MetricsMap, remote: &MetricsMap, jobs: &Jobs) {
    loop {
        let spawned = listener.accept().and_then(|(stream, peer)| {
            // This server listens on loopback only. Bound more widely, it would have remote peers.
            let map = if peer.ip().is_loopback() {
                local
            } else {
                remote
            };
            let (map, jobs) = (map.clone(), Arc::clone(jobs));
            spawn("connection", move || {
                if serve(&stream, &map, &jobs).is_err() {
                    increment!("total.tcp.errors");
                }
            })
        });
        if spawned.is_err() {
            // With no map enabled, a path is taken from the root of the global registry.
            increment!("total.tcp.errors");
            thread::sleep(Duration::from_millis(100));
        }
    }
}

fn serve(mut stream: &TcpStream, map: &MetricsMap, jobs: &Jobs) -> Result<(), Box<dyn Error>> {
    // From here on, this thread's paths are relative to `local.tcp` or `remote.tcp`.
    let _enabled = map.enable();
    let _open = map.gauge("connections")?.track();
    let total = global().meter("total.requests")?;

    let mut reader = BufReader::new(stream);
    let mut line = Vec::new();
    loop {
        line.clear();
        let size = (&mut reader)
            .take(MAX_LINE_BYTES)
            .read_until(b'\n', &mut line)?;
        if size == 0 {
            return Ok(());
        }
        let started = Instant::now();
        stream.write_all(&line)?;

        record!("roundtrip_time", started.elapsed());
        record!("request_size", size);
        increment!("requests");
        increment!("bytes", size as u64);
        if size > 200 {
            increment!("long_requests");
        }
        total.mark();
        jobs.lock().unwrap().push_back(size);
    }
}

/// Works the queue down to 1,500 once a second.
fn audit(jobs: &Jobs) {
    loop {
        thread::sleep(Duration::from_secs(1));
        let mut jobs = jobs.lock().unwrap();
        let done = jobs.len().saturating_sub(1500);
        jobs.drain(..done);
        increment!("jobs.audited", done as u64);
    }
}

/// A client that keeps connecting and sending lines of many lengths.
fn drive(server: SocketAddr, number: usize) {
    let converse = || -> io::Result<()> {
        let mut stream = BufReader::new(TcpStream::connect(server)?);
        for turn in 0..100 {
            let line = "x".repeat((number * 89 + turn * 37) % 300) + "\n";
            stream.get_mut().write_all(line.as_bytes())?;
            stream.read_line(&mut String::new())?;
            thread::sleep(Duration::from_millis(20));
        }
        Ok(())
    };
    loop {
        if let Err(error) = converse() {
            eprintln!("client {number}: {error}");
            thread::sleep(Duration::from_secs(1));
        }
    }
}
