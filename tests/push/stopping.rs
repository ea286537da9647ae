//! Dropping `Running`, and user code that misbehaves.

use std::sync::{Arc, Mutex, mpsc};
use std::time::Duration;

use oneup_metrics::Registry;

use crate::common::{eventually, logs};
use crate::outages::add_ballast;
use crate::servers::{Carbon, Statsd};
use crate::{PERIOD, T0, count, manual, start};

/// Fails, instead of hanging, if `f` never returns.
fn returns(f: impl FnOnce() + Send + 'static) {
    let (done, outcome) = mpsc::channel();
    std::thread::spawn(move || {
        f();
        done.send(())
    });
    outcome
        .recv_timeout(Duration::from_secs(30))
        .expect("it returns in bounded time");
}

#[test]
fn a_job_shorter_than_one_period_still_reports() {
    let (carbon, statsd, registry) = (Carbon::start(), Statsd::start(), Registry::new());
    let config = carbon.section("period = '300d'") + &statsd.section("period = '300d'");
    let running = start(&registry, &config);
    registry.counter("rows").unwrap().add(42);
    drop(running);
    carbon.await_sum("rows", 42);
    assert_eq!(statsd.lines(), ["rows:42|c"]);
}

#[test]
fn stopping_with_the_servers_down_counts_and_logs_what_is_unsent() {
    logs::capture();
    let (carbon, statsd, (clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    carbon.stop();
    statsd.stop();
    let running = start(&registry, &(carbon.section("") + &statsd.section("")));
    registry.counter("rows").unwrap().add(42);
    clock.advance(PERIOD * 16);
    returns(move || drop(running));
    assert_eq!(count(&registry, "oneup.graphite.dropped"), 17);
    assert_eq!(logs::containing("stopping with 17 points unsent").len(), 1);
}

#[test]
fn stopping_inside_a_tokio_runtime_returns_although_the_server_is_frozen() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    carbon.freeze();
    let running = start(&registry, &carbon.section("write_timeout = '1h'"));
    add_ballast(&registry);
    returns(move || {
        let runtime = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .build()
            .unwrap();
        runtime.block_on(async { drop(running) });
    });
    eventually("every point is accounted for", || {
        count(&registry, "oneup.graphite.sent") + count(&registry, "oneup.graphite.dropped") == 1000
    });
    assert!(count(&registry, "oneup.graphite.dropped") > 0);
}

#[test]
fn a_last_period_that_takes_longer_to_gather_than_stopping_waits_is_counted_as_dropped() {
    let (carbon, statsd, (_clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    let running = start(&registry, &(carbon.section("") + &statsd.section("")));
    let (release, gate) = mpsc::channel::<()>();
    let gate = Arc::new(Mutex::new(gate));
    for n in 0..200 {
        let gate = gate.clone();
        let slow = move || {
            let _ = gate
                .lock()
                .unwrap()
                .recv_timeout(Duration::from_millis(100));
            1.0
        };
        registry.gauge_fn(format!("slow.n{n}"), slow).unwrap();
    }
    returns(move || drop(running));
    drop(release);
    for path in ["oneup.graphite.dropped", "oneup.statsd.dropped"] {
        eventually(path, || count(&registry, path) > 0);
    }
}

#[test]
#[cfg(target_os = "linux")]
fn stopping_leaves_no_thread_although_the_caller_ran_sources_and_callbacks() {
    crate::alone::run(|| {
        let threads = || std::fs::read_dir("/proc/self/task").unwrap().count();
        let (statsd, (clock, registry)) = (Statsd::start(), manual());
        registry.register_source("one", || 1).unwrap();
        registry.gauge_fn("two", || 2.0).unwrap();
        let before = threads();
        let config = "[history]\n[[predefined]]\npath = 'one'\nsource = 'one'";
        let running = start(&registry, &statsd.section(config));
        clock.advance(PERIOD);
        assert_eq!(statsd.next(), "one:1|g\ntwo:2|g\n");
        running.flush().unwrap();
        assert_eq!(running.history().unwrap().list("two").len(), 2);
        drop(running);
        eventually("the threads end", || threads() == before);
    });
}

#[tokio::test]
async fn flushing_and_stopping_deliver_from_inside_a_tokio_runtime() {
    let (carbon, (_clock, registry)) = (Carbon::start(), manual());
    let running = start(&registry, &carbon.section(""));
    registry.counter("rows").unwrap().add(1);
    running.flush().unwrap();
    carbon.await_sum("rows", 1);
    registry.counter("rows").unwrap().add(2);
    drop(running);
    carbon.await_sum("rows", 3);
}

#[test]
fn callbacks_that_panic_or_hang_do_not_stop_the_other_metrics() {
    let (carbon, statsd, (clock, registry)) = (Carbon::start(), Statsd::start(), manual());
    let (release, gate) = mpsc::channel::<()>();
    let gate = Arc::new(Mutex::new(gate));
    for n in 0..100 {
        let gate = gate.clone();
        let hang = move || gate.lock().unwrap().recv().map_or(1.0, |()| 0.0);
        registry.gauge_fn(format!("b.hangs{n}"), hang).unwrap();
    }
    registry
        .gauge_fn("a.panics", || -> f64 { panic!("a callback's panic") })
        .unwrap();
    registry.counter("c").unwrap().add(3);
    let running = start(&registry, &(carbon.section("") + &statsd.section("")));
    returns(move || {
        clock.advance(PERIOD);
        drop(running);
    });
    carbon.await_stored("c", &[(T0 + 10, 3.0), (T0 + 20, 0.0)]);
    assert_eq!(statsd.lines(), ["c:3|c", "c:0|c"]);
    drop(release);
}

#[test]
fn a_callback_may_record_register_and_even_flush() {
    let (carbon, (clock, registry)) = (Carbon::start(), manual());
    let running = Arc::new(start(&registry, &carbon.section("")));
    let (inner, weak, first) = (
        registry.clone(),
        Arc::downgrade(&running),
        std::sync::Once::new(),
    );
    let callback = move || {
        if !first.is_completed() {
            first.call_once(|| inner.counter("made").unwrap().add(5));
            weak.upgrade().unwrap().flush().unwrap();
        }
        1.0
    };
    registry.gauge_fn("busy", callback).unwrap();
    returns(move || clock.advance(PERIOD));
    carbon.await_sum("made", 5);
    registry.remove("busy");
}
