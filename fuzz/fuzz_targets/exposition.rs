//! A collector's page.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| oneup_metrics::fuzz_exposition(data));
