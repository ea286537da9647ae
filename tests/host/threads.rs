//! What our threads inherit from the thread that starts them.

use std::net::{TcpListener, UdpSocket};

use oneup_metrics::{Registry, timed};

use crate::common::{eventually, get};
use crate::{alone, field, in_child, our_threads};

fn own(line: &str) -> String {
    field(
        &std::fs::read_to_string("/proc/thread-self/status").unwrap(),
        line,
    )
}

/// Starts a thread of each lasting sort, and gives one line of the status of each.
fn of_every_thread(line: &str) -> Vec<(String, String)> {
    let (carbon, statsd) = (
        TcpListener::bind("127.0.0.1:0").unwrap(),
        UdpSocket::bind("127.0.0.1:0").unwrap(),
    );
    let config = format!(
        "http.port = 0\ngraphite.port = {}\nstatsd = {{ host = 'localhost', port = {} }}\n\
         limits = [{{ prefix = '', expire_after = '1h' }}]",
        carbon.local_addr().unwrap().port(),
        statsd.local_addr().unwrap().port()
    );
    let registry = Registry::new();
    registry.timer("t").unwrap();
    registry.gauge_fn("g", || 1).unwrap();
    let running = registry.start(config.parse().unwrap()).unwrap();
    get(running.http_addr().unwrap(), "/g");
    for name in [
        "upkeep",
        "expiry",
        "http",
        "render",
        "callback",
        "push",
        "graphite",
        "statsd",
        "statsd-dn",
    ] {
        eventually(name, || {
            our_threads(line)
                .iter()
                .any(|one| one.0 == format!("oneup-{name}"))
        });
    }
    our_threads(line)
}

#[test]
fn a_program_that_blocks_sigterm_after_its_first_timing_gets_it_by_sigwait() {
    alone::run(|| {
        in_child(|| {
            timed!("first", ());
            eventually("upkeep runs", || !our_threads("Pid").is_empty());
            // SAFETY: the set is initialised before it is read.
            let signal = unsafe {
                let (mut set, mut signal) = (std::mem::zeroed(), 0);
                libc::sigemptyset(&mut set);
                libc::sigaddset(&mut set, libc::SIGTERM);
                libc::pthread_sigmask(libc::SIG_BLOCK, &set, std::ptr::null_mut());
                libc::kill(libc::getpid(), libc::SIGTERM);
                libc::sigwait(&set, &mut signal);
                signal
            };
            assert_eq!(signal, libc::SIGTERM);
        });
    });
}

#[test]
fn every_thread_blocks_the_programs_signals_and_the_callers_mask_stays() {
    alone::run(|| {
        let before = own("SigBlk");
        for (name, mask) in of_every_thread("SigBlk") {
            let blocks =
                |signal: i32| u64::from_str_radix(&mask, 16).unwrap() >> (signal - 1) & 1 == 1;
            let signals = [
                libc::SIGTERM,
                libc::SIGINT,
                libc::SIGHUP,
                libc::SIGCHLD,
                libc::SIGRTMAX(),
            ];
            assert!(
                signals.into_iter().all(blocks) && !blocks(libc::SIGSEGV),
                "{name}"
            );
        }
        assert_eq!(own("SigBlk"), before);
    });
}

#[test]
fn every_thread_gets_the_processs_cpus_although_the_only_other_thread_is_pinned() {
    alone::run(|| {
        in_child(|| {
            let all = own("Cpus_allowed_list");
            // SAFETY: the set is plain bits, and its size is given.
            unsafe {
                let mut one: libc::cpu_set_t = std::mem::zeroed();
                libc::CPU_SET(libc::sched_getcpu() as usize, &mut one);
                assert_eq!(libc::sched_setaffinity(0, size_of_val(&one), &one), 0);
            }
            let pinned = own("Cpus_allowed_list");
            for (name, cpus) in of_every_thread("Cpus_allowed_list") {
                assert_eq!(cpus, all, "{name}");
            }
            assert_eq!(own("Cpus_allowed_list"), pinned);
        });
    });
}
