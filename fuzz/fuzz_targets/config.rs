//! Config files, in every encoding.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| oneup_metrics::fuzz_config(data));
