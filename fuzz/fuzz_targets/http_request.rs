//! Routes, queries and request headers.

#![no_main]

libfuzzer_sys::fuzz_target!(|data: &[u8]| oneup_metrics::report::fuzz_http_request(data));
