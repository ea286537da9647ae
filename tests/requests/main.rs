//! Per-request accounting.

#[path = "../common/alone.rs"]
mod alone;
#[path = "../common/mod.rs"]
mod common;

mod bounds;
mod calls;
#[cfg(feature = "tower")]
mod layer;
mod lifetime;
mod options;
#[cfg(feature = "tower")]
mod places;
mod recorded;
#[cfg(all(feature = "statsd", feature = "config"))]
mod wire;

use std::task::{Context, Poll, Waker};
use std::time::Duration;

use oneup_metrics::request::{Request, RequestOptions, Requests};
use oneup_metrics::{Format, ManualClock, Registry};

#[global_allocator]
static ALLOCATOR: common::alloc::Counting = common::alloc::Counting;

/// The application `test_hero` on `test-host`, in its own registry on a manual clock.
#[derive(Clone)]
struct Hero {
    clock: ManualClock,
    registry: Registry,
    requests: Requests,
}

impl Hero {
    fn new() -> Self {
        Self::with(|_| ())
    }

    fn with(change: impl FnOnce(&mut RequestOptions)) -> Self {
        common::logs::capture();
        let mut options = RequestOptions::default();
        options.app = "test_hero".into();
        options.host = Some("test-host".into());
        options.upstream_prefixes = vec!["rdbms".into(), "authz".into()];
        change(&mut options);
        let clock = ManualClock::new();
        let registry = Registry::with_clock(&clock);
        let requests = Requests::new(&registry, &options).unwrap();
        Self {
            clock,
            registry,
            requests,
        }
    }

    fn start(&self, id: &str) -> Request {
        self.requests.start(id, "nodes", "PUT")
    }

    /// The request that the wire format's reference datagrams describe.
    fn reference_request(&self) -> Request {
        let request = self.start("reference");
        request.record("rdbms.nodes.put", ms(200));
        request.record("rdbms.nodes.fetch", ms(1000));
        request.record("authz.nodes.read", ms(100));
        self.pass(108);
        request.report(200);
        request
    }

    fn pass(&self, millis: u64) {
        self.clock.advance(ms(millis));
    }

    /// A value under `test_hero`, or 0 if there is none.
    fn value(&self, path: &str) -> f64 {
        self.at(&format!("test_hero.{path}"))
    }

    /// One of the library's own counts, or 0 if there is none.
    fn own(&self, name: &str) -> f64 {
        self.at(&format!("oneup.requests.{name}"))
    }

    fn at(&self, path: &str) -> f64 {
        self.registry
            .value(path)
            .map_or(0.0, |value| value.as_f64())
    }

    fn page(&self, prefix: &str) -> String {
        let mut page = Vec::new();
        self.registry
            .render(Format::Text, prefix, &mut page)
            .unwrap();
        String::from_utf8(page).unwrap()
    }

    /// The timers under a prefix.
    fn timers(&self, prefix: &str) -> Vec<String> {
        let page = self.page(prefix);
        let names = page
            .lines()
            .filter_map(|line| line.split_once(".rate_1m: "));
        names.map(|(name, _)| name.to_owned()).collect()
    }
}

fn ms(millis: u64) -> Duration {
    Duration::from_millis(millis)
}

fn poll_once<F: Future + Unpin>(future: &mut F) -> Poll<F::Output> {
    std::pin::Pin::new(future).poll(&mut Context::from_waker(Waker::noop()))
}

/// Text that is likely to break a path, a datagram or a log line.
fn hostile_text(random: &mut fastrand::Rng) -> String {
    const PIECES: [&str; 24] = [
        "a",
        "rdbms",
        ".",
        "..",
        " ",
        "\n",
        "\r\n",
        "\0",
        ":",
        "|c",
        "|@0.1",
        "#",
        "=",
        "\"",
        "\\",
        "%node%",
        "/",
        "{id}",
        "é",
        "日本",
        "\u{2028}",
        "\u{1b}[2J",
        "req",
        "count",
    ];
    let length = if random.u8(..8) == 0 {
        400
    } else {
        random.usize(..6)
    };
    (0..length)
        .map(|_| PIECES[random.usize(..PIECES.len())])
        .collect()
}
