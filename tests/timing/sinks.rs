use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use oneup_metrics::timing::{LogSink, TimingSink};
use oneup_metrics::{Registry, RegistryOptions, timed};

use crate::{Bench, common};

#[test]
fn the_log_sink_writes_the_whole_path_and_fractions_of_a_millisecond() {
    common::logs::capture();
    let bench = Bench::new();
    bench
        .registry
        .set_timing_sink(LogSink::new(log::Level::Warn));
    let _enabled = bench.registry.subset("logged").unwrap().enable();
    timed!("query", bench.clock.advance(Duration::from_micros(250)));
    assert_eq!(
        common::logs::containing("logged.query took 0.25 ms").len(),
        1
    );
    assert_eq!(bench.value("logged.query.count"), 1.0);
    bench.assert_timings(&[]);
}

#[test]
fn a_name_cannot_break_the_log_sinks_line() {
    common::logs::capture();
    LogSink::new(log::Level::Warn).timing("forged\nline", Duration::ZERO);
    assert_eq!(common::logs::containing(r"forged\nline took 0 ms").len(), 1);
}

#[test]
fn a_sink_gets_the_same_path_as_the_timer() {
    let bench = Bench::new();
    let mut options = RegistryOptions::default();
    options.inline.insert("%dc%".into(), "fra1".into());
    bench.registry.configure(&options).unwrap();
    let _enabled = bench.registry.subset("in.%dc%").unwrap().enable();
    timed!("to.%dc%", ());
    bench.assert_timings(&[("in.fra1.to.fra1", 0)]);
}

#[test]
fn a_cleared_sink_is_dropped_and_hears_no_more() {
    let bench = Bench::new();
    let _enabled = bench.registry.map().enable();
    timed!("heard", ());
    bench.registry.clear_timing_sink();
    timed!("unheard", ());
    bench.assert_timings(&[("heard", 0)]);
    assert_eq!(bench.value("unheard.count"), 1.0);
    assert_eq!(Arc::strong_count(&bench.heard), 1);
}

#[test]
fn a_sink_that_panics_harms_neither_the_block_nor_an_unwinding_thread() {
    common::logs::capture();
    let registry = Registry::new();
    registry.set_timing_sink(|_: &str, _| panic!("the sink's"));
    let _enabled = registry.map().enable();
    assert_eq!(timed!("block", 1), 1);
    let fail = || panic!("the block's");
    let panic = catch_unwind(AssertUnwindSafe(|| timed!("block", fail())));
    assert_eq!(panic.unwrap_err().downcast_ref(), Some(&"the block's"));
    assert_eq!(registry.value("block.count").unwrap(), 2u64);
    assert_eq!(common::logs::containing("the timing sink").len(), 1);
}

#[test]
fn a_sink_that_times_its_own_work_does_not_recurse() {
    let registry = Registry::new();
    let calls = Arc::new(AtomicUsize::new(0));
    let counted = Arc::clone(&calls);
    registry.set_timing_sink(move |_: &str, _| {
        timed!("sink", counted.fetch_add(1, Ordering::Relaxed));
    });
    let _enabled = registry.map().enable();
    timed!("block", ());
    timed!("block", ());
    assert_eq!(calls.load(Ordering::Relaxed), 2);
    assert_eq!(registry.value("sink.count").unwrap(), 2u64);
}

#[cfg(feature = "statsd")]
#[test]
fn the_statsd_client_is_a_sink() {
    use oneup_metrics::report::{StatsdClient, StatsdOptions};

    let server = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    server
        .set_read_timeout(Some(Duration::from_secs(10)))
        .unwrap();
    let mut options = StatsdOptions::default();
    options.host = "127.0.0.1".into();
    options.port = server.local_addr().unwrap().port();
    let bench = Bench::new();
    bench
        .registry
        .set_timing_sink(StatsdClient::new(&options).unwrap());
    let _enabled = bench.registry.subset("db").unwrap().enable();
    timed!("query", bench.clock.advance(Duration::from_micros(250)));

    let mut datagram = [0; 100];
    let length = server.recv(&mut datagram).unwrap();
    assert_eq!(datagram[..length].trim_ascii_end(), b"db.query:0.25|ms");
}
