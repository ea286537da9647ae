//! A forked child has the parent's memory and none of its other threads.
//!
//! So a fork waits until none of our threads holds a lock. The child starts its threads when it next
//! uses the library, and not before: one that only goes on to `exec` must stay single-threaded.

use std::cell::Cell;
use std::marker::PhantomData;
use std::ops::Deref;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::os;

/// A fork goes ahead after this long, since our thread may be waiting for the one that forks.
const PATIENCE: Duration = Duration::from_secs(1);
const PAUSE: Duration = Duration::from_micros(100);

// SeqCst, both: a thread raises one and then reads the other, so one of two sees the other.
/// How many of our threads have a [`NoFork`]. Padded, since each of their locks writes it, and its
/// neighbours are statics that updates read.
static HOLDERS: CachePadded<AtomicUsize> = CachePadded::new(AtomicUsize::new(0));
/// How many forks are under way.
static FORKING: AtomicUsize = AtomicUsize::new(0);

// Relaxed, both: a child writes them while it has one thread.
static FORKS: AtomicUsize = AtomicUsize::new(0);
static RESUME_IS_DUE: AtomicBool = AtomicBool::new(false);

static HOOKS: OnceLock<ForkHooks> = OnceLock::new();

thread_local! {
    /// On our own threads, how many [`NoFork`]s the thread has.
    static HELD: Cell<Option<u32>> = const { Cell::new(None) };
}

pub(crate) struct ForkHooks {
    /// Runs in the child before `fork` returns. It may neither lock nor allocate.
    pub in_child: fn(),
    /// Runs at the child's first call of [`resume`].
    pub resume: fn(),
}

pub(crate) fn watch_forks(hooks: ForkHooks) {
    if HOOKS.set(hooks).is_ok() {
        os::at_fork([before, in_parent, in_child]);
    }
}

/// How many forks lie between the program's start and this process.
pub(crate) fn forks() -> usize {
    FORKS.load(Relaxed)
}

/// Runs the [`ForkHooks::resume`] that is due, if the thread `may` lock and allocate.
#[inline]
pub(crate) fn resume(may: impl FnOnce() -> bool) {
    if RESUME_IS_DUE.load(Relaxed)
        && may()
        && RESUME_IS_DUE.swap(false, Relaxed)
        && let Some(hooks) = HOOKS.get()
    {
        (hooks.resume)();
    }
}

/// Marks the calling thread as one of ours.
pub(crate) fn adopt_thread() {
    HELD.set(Some(0));
}

/// While one of our threads has this, a fork waits. On the program's threads it does nothing.
pub(crate) struct NoFork(bool, PhantomData<*const ()>);

impl NoFork {
    #[inline]
    pub(crate) fn new() -> Self {
        Self(HELD.get().map(Self::hold).is_some(), PhantomData)
    }

    #[cold]
    fn hold(held: u32) {
        HELD.set(Some(held + 1));
        if held > 0 {
            return;
        }
        loop {
            HOLDERS.fetch_add(1, SeqCst);
            if FORKING.load(SeqCst) == 0 {
                break;
            }
            HOLDERS.fetch_sub(1, SeqCst);
            thread::sleep(PAUSE);
        }
    }

    #[cold]
    fn release() {
        HELD.set(HELD.get().map(|held| held - 1));
        if own_holds() == 0 {
            HOLDERS.fetch_sub(1, SeqCst);
        }
    }
}

impl Drop for NoFork {
    #[inline]
    fn drop(&mut self) {
        if self.0 {
            Self::release();
        }
    }
}

/// What the calling thread adds to `HOLDERS`. It may be ours, in a user's callback that forks.
fn own_holds() -> usize {
    usize::from(HELD.get().is_some_and(|held| held > 0))
}

extern "C" fn before() {
    FORKING.fetch_add(1, SeqCst);
    let began = Instant::now();
    while HOLDERS.load(SeqCst) > own_holds() && began.elapsed() < PATIENCE {
        thread::sleep(PAUSE);
    }
}

extern "C" fn in_parent() {
    FORKING.fetch_sub(1, SeqCst);
}

extern "C" fn in_child() {
    FORKING.store(0, SeqCst);
    HOLDERS.store(own_holds(), SeqCst);
    FORKS.fetch_add(1, Relaxed);
    RESUME_IS_DUE.store(true, Relaxed);
    if let Some(hooks) = HOOKS.get() {
        (hooks.in_child)();
    }
}

/// Something that talks to our threads. A forked child neither uses its copy nor drops it.
pub(crate) struct Uninherited<T> {
    /// `None` only while it drops.
    value: Option<T>,
    forks: usize,
}

impl<T> Uninherited<T> {
    pub(crate) fn new(value: T) -> Self {
        let (value, forks) = (Some(value), forks());
        Self { value, forks }
    }

    /// `None` in a forked child.
    pub(crate) fn get(&self) -> Option<&T> {
        self.value.as_ref().filter(|_| self.forks == forks())
    }
}

/// For the parts that need none of our threads.
impl<T> Deref for Uninherited<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("it is there until it drops")
    }
}

impl<T> Drop for Uninherited<T> {
    fn drop(&mut self) {
        if self.get().is_none() {
            std::mem::forget(self.value.take());
        }
    }
}
