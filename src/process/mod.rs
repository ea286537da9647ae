//! Being a guest in the program's process: our own threads, and what a fork or an exit does to them.

mod exit;
mod fork;
#[cfg_attr(all(unix, not(oneup_loom)), path = "unix.rs")]
#[cfg_attr(not(all(unix, not(oneup_loom))), path = "other.rs")]
mod os;

use std::io;
use std::sync::mpsc;
use std::thread::{Builder, JoinHandle};

pub(crate) use exit::drop_at_exit;
pub(crate) use fork::{ForkHooks, NoFork, Uninherited, adopt_thread, forks, resume, watch_forks};
pub(crate) use os::without_signals;

/// Starts a thread of the library's own. It takes none of the program's signals, and runs as the
/// process did at its start, however the calling thread is pinned or scheduled.
pub(crate) fn spawn<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> T + Send + 'static,
) -> io::Result<JoinHandle<T>> {
    os::stay_loaded();
    // The caller moves the thread, which might never get to run on the caller's CPU. The thread
    // waits for that, since it must still exist then.
    let (_moved, moving) = mpsc::channel::<()>();
    let run = move || {
        let _ = moving.recv();
        adopt_thread();
        work()
    };
    let thread = without_signals(|| Builder::new().name(name.into()).spawn(run))?;
    os::unpin(&thread);
    Ok(thread)
}
