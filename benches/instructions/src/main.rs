//! Repeats one update, for callgrind to count: `instructions WORK TIMES`.

use std::hint::black_box;
use std::time::Duration;

use oneup_metrics::{Registry, declare, increment, record, set};

declare! {
    struct Web {
        requests: Counter = "web.requests",
        time: Timer = "web.time",
    } by Call<'a> { method: &'a str, route: &'a str, status: u16 }
}

/// A first pass, which is not counted, takes the cold paths.
fn repeat(times: u64, update: impl Fn(u64)) {
    run(times, &update);
    counted(times, &update);
}

#[inline(never)]
fn counted(times: u64, update: &impl Fn(u64)) {
    run(times, update);
    black_box(()); // or the call above would be a jump, and callgrind would miss its end
}

#[inline(never)]
fn run(times: u64, update: &impl Fn(u64)) {
    for n in 0..times {
        update(black_box(n));
    }
}

fn main() {
    let arguments: Vec<_> = std::env::args().collect();
    let [_, work, times] = &arguments[..] else {
        panic!("usage: instructions WORK TIMES")
    };
    let times = times.parse().expect("a number of times");
    let registry = Registry::new();
    let (counter, sizes) = (
        registry.counter("n").unwrap(),
        registry.histogram("h").unwrap(),
    );
    let (gauge, map) = (registry.gauge("level").unwrap(), registry.map());
    let _enabled = map.enable();
    let sample = |n| 100 + n % 4096;
    match work.as_str() {
        "nothing" => repeat(times, |_| ()),
        "counter" => repeat(times, |_| black_box(&counter).inc()),
        "literal-path" => repeat(times, |_| increment!("n")),
        "run-time-path" => repeat(times, |_| increment!(black_box("service.requests.done"))),
        "one-label" => repeat(times, |_| increment!("l"; "method" => black_box("GET"))),
        "two-labels" => repeat(
            times,
            |n| increment!("l"; "method" => black_box("GET"), "status" => 200 + n as u16 % 2),
        ),
        "long-path" => repeat(times, |_| {
            increment!(black_box("service.requests.by_route.users.done"))
        }),
        "histogram" => repeat(times, |n| black_box(&sizes).record(sample(n))),
        "histogram-literal-path" => repeat(times, |n| record!("h", sample(n))),
        "gauge-literal-path" => repeat(times, |n| set!("g", n as u32)),
        "gauge-add" => repeat(times, |_| black_box(&gauge).add(1)),
        "gauge-track" => repeat(times, |_| drop(black_box(&gauge).track())),
        "three-labels-timer" => repeat(times, |n| {
            let [method, route, status] = black_box(["GET", "/api/v1/users/{id}/orders", "200"]);
            let took = Duration::from_micros(sample(n));
            record!("t", took; "method" => method, "route" => route, "status" => status);
        }),
        "declared-counter-and-timer" => repeat(times, |n| {
            let (method, route, status) = black_box(("GET", "/api/v1/users/{id}/orders", 200));
            let web = Web::get(Call {
                method,
                route,
                status,
            });
            web.requests.inc();
            web.time.record(Duration::from_micros(sample(n)));
        }),
        "enable" => repeat(times, |_| drop(black_box(&map).enable())),
        other => panic!("no work is called {other}"),
    }
    assert_eq!(registry.reset("oneup"), 0, "an update was dropped");
}
