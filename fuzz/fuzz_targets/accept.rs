//! The `Accept` header.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| oneup_metrics::fuzz_accept(data));
