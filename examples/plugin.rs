//! A shared library that times its work. Its host may unload it at any moment.

#![allow(unsafe_code)]

/// Does one piece of work, and returns how many it has done.
// SAFETY: no other symbol has this name.
#[unsafe(no_mangle)]
pub extern "C" fn plugin_work() -> u64 {
    oneup_metrics::timed!("plugin.work", std::hint::black_box(()));
    let count = oneup_metrics::global().value("plugin.work.count");
    count.and_then(|count| count.as_u64()).unwrap_or(0)
}
