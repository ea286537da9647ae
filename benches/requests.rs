//! The cost of `timed!`, of a request, and of the tower layer.
//!
//! ```sh
//! cargo bench --features tower --bench requests
//! ```
//!
//! With a row's name and a number as arguments it runs just that row that many times, on one
//! thread, for a profiler.

use std::convert::Infallible;
use std::future::ready;
use std::hint::black_box;
use std::pin::pin;
use std::sync::Barrier;
use std::task::{Context, Waker};
use std::time::Instant;

use axum::Router;
use axum::body::Body;
use axum::routing::get;
use oneup_metrics::bridge::RequestLayer;
use oneup_metrics::request::{RequestOptions, Requests};
use oneup_metrics::timing::Stopwatch;
use oneup_metrics::{Registry, time_call, timed};
use tower::{Layer, Service, service_fn};

const ROUNDS: usize = 7;
const ITERATIONS: u64 = 200_000;

/// Does one row's work `n` times on the thread with the given number.
type Work = fn(&Fixture, usize, u64);

struct Row {
    name: &'static str,
    /// The count that must have grown by one for each iteration, if the row records.
    counted_in: Option<&'static str>,
    /// The row whose cost is subtracted, to give what the layer adds.
    baseline: Option<&'static str>,
    work: Work,
}

const TIMER: Option<&str> = Some("block.count");
const REPORTS: Option<&str> = Some("app.application.byStatusCode.200");

const fn row(name: &'static str, counted_in: Option<&'static str>, work: Work) -> Row {
    Row {
        name,
        counted_in,
        baseline: None,
        work,
    }
}

const fn layered(name: &'static str, baseline: &'static str, work: Work) -> Row {
    Row {
        name,
        counted_in: REPORTS,
        baseline: Some(baseline),
        work,
    }
}

const ROWS: &[Row] = &[
    row("two Instant reads", None, |_, _, n| {
        repeat(n, |_| Instant::now().elapsed())
    }),
    row("timer guard", TIMER, |fixture, _, n| {
        let timer = fixture.registry.timer("block").unwrap();
        repeat(n, |i| timer.time(|| black_box(i)));
    }),
    row("timed!, literal", TIMER, |_, _, n| {
        repeat(n, |i| timed!("block", black_box(i)))
    }),
    row("timed!, run-time name", TIMER, |_, _, n| {
        repeat(n, |i| timed!(black_box("block"), black_box(i)));
    }),
    row("stopwatch", TIMER, |_, _, n| {
        let mut watch = Stopwatch::new();
        repeat(n, |_| (watch.start("block"), watch.stop()));
    }),
    row("request", REPORTS, |fixture, thread, n| {
        let ids = ids(thread);
        repeat(n, |i| {
            fixture
                .requests
                .start(pick(&ids, i), "nodes", "PUT")
                .report(200)
        });
    }),
    row("request with 3 calls", REPORTS, |fixture, thread, n| {
        let ids = ids(thread);
        repeat(n, |i| {
            let request = fixture.requests.start(pick(&ids, i), "nodes", "PUT");
            for label in ["rdbms.nodes.put", "rdbms.nodes.fetch", "authz.nodes.read"] {
                request.time(black_box(label), || black_box(i));
            }
            request.report(200);
        });
    }),
    row("one call", None, |fixture, _, n| {
        let request = fixture.requests.start("", "nodes", "PUT");
        repeat(n, |i| {
            request.time(black_box("rdbms.nodes.put"), || black_box(i))
        });
    }),
    row("one call by time_call!", None, |fixture, _, n| {
        let request = fixture.requests.start("", "nodes", "PUT");
        repeat(n, |i| time_call!(request, std::hint::black_box(i)));
    }),
    row("tower", None, |_, thread, n| {
        serve(plain(), Some(thread), n)
    }),
    layered("tower + layer", "tower", |fixture, thread, n| {
        serve(fixture.layer().layer(plain()), Some(thread), n);
    }),
    row("axum", None, |_, thread, n| {
        serve(router(None), Some(thread), n)
    }),
    layered("axum + layer", "axum", |fixture, thread, n| {
        serve(router(Some(fixture.layer())), Some(thread), n);
    }),
    row("axum, no id", None, |_, _, n| serve(router(None), None, n)),
    layered("axum, no id + layer", "axum, no id", |fixture, _, n| {
        serve(router(Some(fixture.layer())), None, n);
    }),
];

struct Fixture {
    registry: Registry,
    requests: Requests,
}

impl Fixture {
    fn new() -> Self {
        let registry = Registry::new();
        let mut options = RequestOptions::default();
        options.upstream_prefixes = vec!["rdbms".into(), "authz".into()];
        options.modules.insert("hint".into(), "rdbms".into());
        let requests = Requests::new(&registry, &options).unwrap();
        Self { registry, requests }
    }

    fn layer(&self) -> RequestLayer {
        RequestLayer::new(&self.requests)
    }
}

fn repeat<T>(n: u64, mut work: impl FnMut(u64) -> T) {
    for i in 0..n {
        black_box(work(i));
    }
}

/// Ids as long as a UUID, none shared between threads.
fn ids(thread: usize) -> Vec<String> {
    (0..1024)
        .map(|n| format!("{thread:08x}-0000-4000-8000-{n:012x}"))
        .collect()
}

fn pick<T>(all: &[T], i: u64) -> &T {
    &all[i as usize % 1024]
}

type HttpRequest = http::Request<Body>;

fn plain() -> impl Service<HttpRequest, Response = http::Response<()>> {
    service_fn(|request: HttpRequest| {
        black_box(&request);
        ready(Ok::<_, Infallible>(http::Response::new(())))
    })
}

fn router(layer: Option<RequestLayer>) -> Router {
    let router = Router::new().route("/users/{id}", get(async || ()));
    // `with_state` builds the routes once, as `axum::serve` does.
    layer.into_iter().fold(router, Router::layer).with_state(())
}

/// Calls the service in memory, with an `x-request-id` if a thread's number is given.
fn serve(mut service: impl Service<HttpRequest>, ids_of: Option<usize>, n: u64) {
    let header = |id: String| http::HeaderValue::try_from(id).unwrap();
    let ids: Option<Vec<_>> = ids_of.map(|thread| ids(thread).into_iter().map(header).collect());
    let name = http::HeaderName::from_static("x-request-id");
    let uri = http::Uri::from_static("/users/7");
    let mut context = Context::from_waker(Waker::noop());
    repeat(n, |i| {
        let mut request = HttpRequest::default();
        *request.uri_mut() = uri.clone();
        if let Some(ids) = &ids {
            request.headers_mut().insert(&name, pick(ids, i).clone());
        }
        assert!(service.poll_ready(&mut context).is_ready());
        assert!(pin!(service.call(request)).poll(&mut context).is_ready());
    });
}

/// Nanoseconds per iteration on the slowest thread.
fn run(row: &Row, threads: usize, n: u64) -> f64 {
    let (fixture, barrier) = (Fixture::new(), Barrier::new(threads));
    let work = |thread| {
        let _enabled = fixture.registry.map().enable();
        barrier.wait();
        let began = Instant::now();
        (row.work)(&fixture, thread, n);
        began.elapsed()
    };
    let slowest = std::thread::scope(|scope| {
        let all: Vec<_> = (0..threads)
            .map(|thread| scope.spawn(move || work(thread)))
            .collect();
        all.into_iter().map(|thread| thread.join().unwrap()).max()
    });
    if let Some(path) = row.counted_in {
        assert_eq!(
            fixture.registry.value(path).unwrap(),
            n * threads as u64,
            "{}",
            row.name
        );
    }
    slowest.unwrap().as_nanos() as f64 / n as f64
}

fn main() {
    let position = |name: &str| {
        ROWS.iter()
            .position(|row| row.name == name)
            .expect("a row's name")
    };
    let arguments: Vec<_> = std::env::args()
        .skip(1)
        .filter(|text| text != "--bench")
        .collect();
    if let [name, n] = &arguments[..] {
        let nanos = run(&ROWS[position(name)], 1, n.parse().expect("a number"));
        return println!("{name}: {nanos:.1} ns");
    }

    // Rounds go over all rows in turn, so that a noisy moment does not fall on one row alone.
    let round = || {
        ROWS.iter()
            .map(|row| [1, 2].map(|threads| run(row, threads, ITERATIONS)))
    };
    let rounds: Vec<Vec<_>> = (0..ROUNDS).map(|_| round().collect()).collect();
    let medians = |row: usize| {
        [0, 1].map(|column| {
            let mut times: Vec<_> = rounds.iter().map(|round| round[row][column]).collect();
            times.sort_by(f64::total_cmp);
            times[ROUNDS / 2]
        })
    };
    println!(
        "{:<26}{:>10}{:>11}",
        "ns, median of 7", "1 thread", "2 threads"
    );
    for (index, row) in ROWS.iter().enumerate() {
        let [one, two] = medians(index);
        println!("{:<26}{one:>10.1}{two:>11.1}", row.name);
        if let Some([bare_one, bare_two]) = row.baseline.map(position).map(medians) {
            println!(
                "{:<26}{:>10.1}{:>11.1}",
                "  the layer's cost",
                one - bare_one,
                two - bare_two
            );
        }
    }
}
