//! A child that goes on without `exec`.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use oneup_metrics::{Format, Key, Registry, global, increment, timed};

use crate::common::{eventually, get};
use crate::{alone, in_child, our_threads};

const EXPIRY: &str = "limits = [{ prefix = 'brief', expire_after = '100ms' }]";

#[test]
fn the_threads_start_again_with_the_childs_first_use_and_not_before() {
    alone::run(|| {
        let _running = oneup_metrics::start(EXPIRY.parse().unwrap()).unwrap();
        let uses: [fn(); 4] = [
            || timed!("first", ()),
            || increment!("count"),
            || _ = global().value("count"),
            || _ = Registry::new().timer("t"),
        ];
        for first_use in uses {
            (0..3).for_each(|_| first_use());
            in_child(|| {
                assert_eq!(our_threads("Pid"), []);
                first_use();
                eventually("upkeep runs", || {
                    our_threads("Pid").iter().any(|one| one.0 == "oneup-upkeep")
                });
                increment!("brief.job");
                eventually("it expires", || global().value("brief.job").is_none());
            });
        }
    });
}

#[test]
fn a_child_finds_no_lock_held_by_the_threads_that_were_at_work() {
    alone::run(|| {
        let statsd = UdpSocket::bind("127.0.0.1:0").unwrap();
        let config = format!(
            "{EXPIRY}\nwindow = '100ms'\nhistory.period = '5ms'\nhttp.port = 0\nstatsd = {{ port = {}, period = '1ms' }}\n\
             predefined = [{{ path = 'sampled', source = 'one', kind = 'counter' }}]",
            statsd.local_addr().unwrap().port()
        );
        let registry = Registry::new();
        registry.register_source("one", || 1).unwrap();
        for n in 0..200 {
            registry
                .histogram(Key::new("h").label("n", n))
                .unwrap()
                .record(n);
        }
        let running = registry.start(config.parse().unwrap()).unwrap();
        let (addr, done) = (running.http_addr().unwrap(), AtomicBool::new(false));
        let history = running.history().unwrap().clone();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                (0..2000)
                    .take_while(|_| !done.load(Relaxed))
                    .for_each(|_| _ = get(addr, "/h"))
            });
            for _ in 0..40 {
                in_child(|| {
                    registry
                        .render(Format::Prometheus, "h", &mut Vec::new())
                        .unwrap();
                    drop(registry.start(config.parse().unwrap()).unwrap());
                    assert_eq!((registry.remove("h"), history.list("").len()), (200, 0));
                });
            }
            done.store(true, Relaxed);
        });
    });
}

#[test]
fn the_reporters_stay_with_the_parent_and_the_childs_own_push_only_its_own_counts() {
    alone::run(|| {
        let statsd = UdpSocket::bind("127.0.0.1:0").unwrap();
        statsd
            .set_read_timeout(Some(Duration::from_secs(60)))
            .unwrap();
        let port = statsd.local_addr().unwrap().port();
        let config =
            format!("http.port = 0\n[statsd]\nport = {port}\nperiod = '300d'\ninclude = ['hits']");
        let registry = Registry::new();
        let mut running = registry.start(config.parse().unwrap()).ok();
        let hits = registry.counter("hits").unwrap();
        hits.add(100);
        in_child(|| {
            let inherited = running.take().unwrap();
            assert!(
                inherited
                    .flush()
                    .unwrap_err()
                    .to_string()
                    .contains("parent process")
            );
            assert_eq!(inherited.http_addr(), None);
            drop(inherited);
            let own = registry.start(config.parse().unwrap()).unwrap();
            hits.add(7);
            drop(own);
        });
        let running = running.unwrap();
        assert_eq!(
            get(running.http_addr().unwrap(), "/hits"),
            (200, "100\n".into())
        );
        drop(running);
        for expected in ["hits:7|c\n", "hits:100|c\n"] {
            let mut buffer = [0; 64];
            let length = statsd.recv(&mut buffer).unwrap();
            assert_eq!(&buffer[..length], expected.as_bytes());
        }
    });
}

#[test]
fn the_manual_forbids_recording_in_a_signal_handler() {
    assert!(include_str!("../../docs/guarantees.md").contains("Never record in a signal handler"));
}
