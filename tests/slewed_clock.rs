//! This program's `clock_gettime` stands in for the C library's, and runs 8% fast at first.
#![cfg(all(target_os = "linux", target_arch = "x86_64", target_env = "gnu"))]
#![allow(unsafe_code)]

mod common;

use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::{Duration, Instant};

const SLEWED_NANOS: i64 = 300_000_000;
const SECOND: i64 = 1_000_000_000;

/// # Safety
/// As for the function that it replaces.
#[unsafe(no_mangle)]
unsafe extern "C" fn clock_gettime(
    clock: libc::clockid_t,
    time: *mut libc::timespec,
) -> libc::c_int {
    static BEGAN: [AtomicI64; 2] = [AtomicI64::new(0), AtomicI64::new(0)];
    // SAFETY: the caller gives a place for the time, which the kernel fills in.
    let (result, time) = unsafe {
        (
            libc::syscall(libc::SYS_clock_gettime, clock, time),
            &mut *time,
        )
    };
    let slewed = [libc::CLOCK_MONOTONIC, libc::CLOCK_MONOTONIC_RAW];
    if let Some(at) = slewed.iter().position(|&one| one == clock) {
        let now = time.tv_sec * SECOND + time.tv_nsec;
        let began = BEGAN[at].compare_exchange(0, now, Relaxed, Relaxed).err();
        let now = now + (now - began.unwrap_or(now)).clamp(0, SLEWED_NANOS) * 8 / 100;
        (time.tv_sec, time.tv_nsec) = (now / SECOND, now % SECOND);
    }
    result as libc::c_int
}

#[test]
fn timers_agree_with_the_clock_again_after_it_ran_fast_during_their_calibration() {
    let timer = oneup_metrics::Registry::new().timer("t").unwrap();
    let began = Instant::now();
    while began.elapsed() < Duration::from_nanos(2 * SLEWED_NANOS as u64) {
        timer.time(|| ());
    }
    common::eventually("a timing is not 8% too long", || {
        let (outer, timing) = (Instant::now(), timer.start());
        std::thread::sleep(Duration::from_millis(20));
        timing.stop() <= outer.elapsed().mul_f64(1.001)
    });
}
