//! Detached reporters, and what becomes of their last period when a real process ends.
#![allow(unsafe_code)]

use std::io::Read;
use std::net::{TcpListener, UdpSocket};
use std::os::unix::process::ExitStatusExt;
use std::process::{ExitStatus, Stdio, exit};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;
use std::{env, thread};

use oneup_metrics::{ManualClock, Registry};

use super::support::parse;
use crate::alone;
use crate::common::{Child, eventually, get};

/// Sends to the test's stand-ins. The clock stands still, so no period ends by itself.
fn detached(more: &str) -> Registry {
    let registry = Registry::with_clock(&ManualClock::new());
    let config = parse(&format!("{}\n{more}", env::var("TEST_SERVERS").unwrap()));
    registry.start(config).unwrap().detach();
    registry.counter("jobs").unwrap().add(5);
    registry
}

/// A process that has ended, and stand-ins for carbon and statsd that have not yet read anything.
struct Ended {
    status: ExitStatus,
    carbon: TcpListener,
    statsd: UdpSocket,
}

impl Ended {
    /// Runs `program` in a new process, in which this gives `None`.
    fn after(program: impl FnOnce()) -> Option<Self> {
        if alone::is_alone() {
            program();
            return None;
        }
        let carbon = TcpListener::bind("127.0.0.1:0").unwrap();
        let statsd = UdpSocket::bind("127.0.0.1:0").unwrap();
        let servers = format!(
            "graphite.port = {}\nstatsd.port = {}",
            carbon.local_addr().unwrap().port(),
            statsd.local_addr().unwrap().port()
        );
        let mut command = alone::command();
        command.env("TEST_SERVERS", servers).stdout(Stdio::null());
        let mut child = Child(command.spawn().unwrap());
        eventually("the process ends", || child.try_wait().unwrap().is_some());
        let status = child.wait().unwrap();
        Some(Self {
            status,
            carbon,
            statsd,
        })
    }

    /// The lines about `jobs` that statsd has got.
    fn counts(&self) -> Vec<String> {
        // The marker queues up behind all that the process sent.
        self.statsd
            .send_to(b"end", self.statsd.local_addr().unwrap())
            .unwrap();
        self.statsd
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        let (mut lines, mut datagram) = (Vec::new(), [0; 2000]);
        while lines.last().is_none_or(|line| line != "end") {
            let length = self.statsd.recv(&mut datagram).unwrap();
            let text = str::from_utf8(&datagram[..length]).unwrap();
            lines.extend(text.lines().map(str::to_owned));
        }
        lines.retain(|line| line.starts_with("jobs:"));
        lines
    }
}

#[test]
fn detached_http_goes_on_serving() {
    alone::run(|| {
        let registry = Registry::new();
        let running = registry.start(parse("http.port = 0")).unwrap();
        let addr = running.http_addr().unwrap();
        running.detach();
        registry.counter("jobs").unwrap().add(5);
        assert!(get(addr, "/metrics").1.contains("jobs_total 5"));
    });
}

#[test]
fn the_last_period_is_pushed_when_main_returns() {
    let Some(ended) = Ended::after(|| drop(detached(""))) else {
        return;
    };
    assert_eq!(ended.status.code(), Some(0));
    assert_eq!(ended.counts(), ["jobs:5|c"]);
    ended.carbon.set_nonblocking(true).unwrap();
    let (mut connection, mut lines) = (ended.carbon.accept().unwrap().0, String::new());
    connection.read_to_string(&mut lines).unwrap();
    assert!(
        lines.lines().any(|line| line.starts_with("jobs 5 ")),
        "{lines}"
    );
}

#[test]
fn exit_pushes_the_last_period_of_each_detached_start_and_keeps_its_code() {
    let Some(ended) = Ended::after(|| {
        let _registries = [detached(""), detached("")];
        exit(7);
    }) else {
        return;
    };
    assert_eq!(ended.status.code(), Some(7));
    assert_eq!(ended.counts(), ["jobs:5|c"; 2]);
}

#[test]
fn a_signal_that_kills_the_process_loses_the_last_period() {
    let Some(ended) = Ended::after(|| {
        detached("");
        // SAFETY: it takes no pointer.
        unsafe { libc::raise(libc::SIGTERM) };
    }) else {
        return;
    };
    assert_eq!(ended.status.signal(), Some(libc::SIGTERM));
    assert_eq!(ended.counts(), [""; 0]);
}

#[test]
fn the_exit_of_a_forked_child_pushes_nothing() {
    let Some(ended) = Ended::after(|| {
        detached("");
        // SAFETY: this test runs alone, and neither process returns to it.
        unsafe {
            let (child, mut status) = (libc::fork(), 1);
            if child == 0 {
                libc::alarm(50); // ends one that hangs
                exit(0);
            }
            libc::waitpid(child, &mut status, 0);
            libc::_exit((status != 0).into());
        }
    }) else {
        return;
    };
    assert_eq!(ended.status.code(), Some(0));
    assert_eq!(ended.counts(), [""; 0]);
}

#[test]
fn the_process_ends_although_carbon_is_frozen() {
    let Some(ended) = Ended::after(|| {
        let registry = detached("statsd.enabled = false");
        // Megabytes, which is more than a socket takes while nobody reads.
        for n in 0..4000 {
            let path = format!("{}.n{n}", vec!["x".repeat(100); 4].join("."));
            registry.histogram(path).unwrap().record(1);
        }
    }) else {
        return;
    };
    assert_eq!(ended.status.code(), Some(0));
}

#[test]
fn exit_from_a_callback_on_our_own_thread_ends_the_process() {
    static ARMED: AtomicBool = AtomicBool::new(false);
    let Some(ended) = Ended::after(|| {
        let registry = Registry::new();
        let source = || if ARMED.load(SeqCst) { exit(7) } else { 1 };
        registry.register_source("last", source).unwrap();
        let file = "history.period = '10ms'\npredefined = [{ path = 'a', source = 'last' }]";
        registry.start(parse(file)).unwrap().detach();
        ARMED.store(true, SeqCst);
        loop {
            thread::park();
        }
    }) else {
        return;
    };
    assert_eq!(ended.status.code(), Some(7));
}
