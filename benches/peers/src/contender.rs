//! One crate's way of doing one piece of work, and the loop that times it.

use std::collections::HashMap;
use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{LazyLock, Mutex};
use std::thread;
use std::time::{Duration, Instant};

/// How long one sample of a loop lasts. Many short samples follow a drifting machine better than a
/// few long ones.
const SAMPLE: Duration = Duration::from_millis(20);

/// Untimed calls on each new thread: enough to meet every series and every sample of any row.
const WARM_UP: usize = 4096;

/// Threads started for one sample of a short-lived thread.
const SHORT_THREADS: usize = 100;

static CORES: LazyLock<Vec<core_affinity::CoreId>> = LazyLock::new(|| {
    let mut all = core_affinity::get_core_ids().unwrap_or_default();
    all.truncate(cores());
    all
});

/// How a contender is driven.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Load {
    /// This many threads loop on the same metric at once.
    Threads(usize),
    /// A new thread makes one update; that update is timed.
    FirstUpdate,
    /// A new thread makes one update; its start and its exit are timed too.
    ThreadLife,
    /// A new thread makes this many calls. The mean over many threads counts, so that work which
    /// falls to only a few of them does too.
    NewThread(usize),
    /// The figure is bytes, which one sample tells.
    Heap,
}

impl Load {
    pub fn threads(self) -> usize {
        match self {
            Self::Threads(threads) => threads,
            _ => 1,
        }
    }
}

pub const ONE_AND_TWO: &[Load] = &[Load::Threads(1), Load::Threads(2)];

pub fn cores() -> usize {
    thread::available_parallelism().map_or(1, usize::from)
}

pub struct Contender {
    pub name: &'static str,
    /// Takes one sample, checks it, and gives nanoseconds per operation.
    pub sample: Box<dyn FnMut(Load) -> f64>,
}

impl Contender {
    pub fn new(name: &'static str, sample: impl FnMut(Load) -> f64 + 'static) -> Self {
        let sample = Box::new(sample);
        Self { name, sample }
    }

    /// A contender whose `total` grows by one with each call. `work` runs on every thread, does
    /// that thread's set-up, and ends in [`Lap::run`].
    pub fn counting<S: Sync + 'static>(
        name: &'static str,
        state: S,
        work: fn(&S, &Lap),
        total: fn(&S) -> u64,
    ) -> Self {
        Self::checked(name, move |load, calls| {
            let before = total(&state);
            let run = drive(load, calls, &|lap| work(&state, lap));
            assert_eq!(total(&state) - before, run.calls, "{name} miscounted");
            run.nanos_per_call
        })
    }

    /// A floor that records nothing.
    pub fn uncounted<S: Sync + 'static>(name: &'static str, state: S, work: fn(&S, &Lap)) -> Self {
        Self::checked(name, move |load, calls| {
            drive(load, calls, &|lap| work(&state, lap)).nanos_per_call
        })
    }

    /// A contender whose `value` is the index of the last call.
    pub fn setting<S: Sync + 'static>(
        name: &'static str,
        state: S,
        work: fn(&S, &Lap),
        value: fn(&S) -> f64,
    ) -> Self {
        Self::checked(name, move |load, calls| {
            let run = drive(load, calls, &|lap| work(&state, lap));
            assert_eq!(value(&state), (calls - 1) as f64, "{name} lost a value");
            run.nanos_per_call
        })
    }

    /// A contender whose `value` is back at zero after each call.
    pub fn balanced<S: Sync + 'static>(
        name: &'static str,
        state: S,
        work: fn(&S, &Lap),
        value: fn(&S) -> f64,
    ) -> Self {
        Self::checked(name, move |load, calls| {
            let run = drive(load, calls, &|lap| work(&state, lap));
            assert_eq!(value(&state), 0.0, "{name} did not come back to zero");
            run.nanos_per_call
        })
    }

    /// Sizes each sample from the one before it, so that all last about `SAMPLE`.
    fn checked(name: &'static str, run: impl Fn(Load, usize) -> f64 + 'static) -> Self {
        let mut sizes = HashMap::new();
        let sample = move |load| {
            let calls = sizes.entry(load).or_insert(10_000);
            let nanos = run(load, *calls);
            *calls = ((SAMPLE.as_nanos() as f64 / nanos) as usize).clamp(10_000, 100_000_000);
            if let Load::Threads(threads) = load {
                // Threads that share a core get a quarter of a sample each, which still spans
                // several of the scheduler's time slices.
                *calls /= if threads > cores() { 4 } else { 1 };
            }
            nanos
        };
        Self::new(name, sample)
    }
}

/// One thread's part in one sample.
pub struct Lap<'a> {
    warm_up: usize,
    calls: usize,
    not_ready: &'a AtomicUsize,
    spans: &'a Mutex<Vec<(Instant, Instant)>>,
}

impl Lap<'_> {
    /// One more than the highest index that [`run`](Self::run) gives.
    pub fn longest(&self) -> usize {
        self.calls.max(self.warm_up)
    }

    /// Times `call(state, index)` in a loop, starting together with the other threads.
    #[inline(never)]
    pub fn run<S: ?Sized>(&self, state: &S, mut call: impl FnMut(&S, usize)) {
        let mut start = Instant::now();
        // Both passes share one loop, so `call` has a single call site and is inlined as it would
        // be in a user's code.
        for (timed, calls) in black_box([(false, self.warm_up), (true, self.calls)]) {
            if timed {
                self.wait_for_the_others();
                start = Instant::now();
            }
            for index in 0..calls {
                call(black_box(state), index);
            }
        }
        let end = Instant::now();
        self.spans.lock().unwrap().push((start, end));
    }

    /// Yields instead of sleeping, so that no thread starts late for having to be woken.
    fn wait_for_the_others(&self) {
        self.not_ready.fetch_sub(1, Ordering::AcqRel);
        while self.not_ready.load(Ordering::Acquire) > 0 {
            thread::yield_now();
        }
    }
}

struct Run {
    calls: u64,
    nanos_per_call: f64,
}

type Work<'a> = &'a (dyn Fn(&Lap) + Sync);

fn drive(load: Load, calls: usize, work: Work) -> Run {
    match load {
        Load::Threads(threads) => {
            let wall = together(threads, WARM_UP, calls, work);
            let busy = wall.as_nanos() as f64 * threads.min(cores()) as f64;
            Run {
                calls: (threads * (WARM_UP + calls)) as u64,
                nanos_per_call: busy / (threads * calls) as f64,
            }
        }
        Load::NewThread(each) => {
            let times = (0..SHORT_THREADS).map(|_| together(1, 0, each, work));
            let calls = SHORT_THREADS * each;
            Run {
                calls: calls as u64,
                nanos_per_call: times.sum::<Duration>().as_nanos() as f64 / calls as f64,
            }
        }
        Load::Heap => unreachable!("the heap is measured in a process of its own"),
        Load::FirstUpdate | Load::ThreadLife => {
            let one_thread = |_| {
                let start = Instant::now();
                let update = together(1, 0, 1, work);
                let time = if load == Load::FirstUpdate {
                    update
                } else {
                    start.elapsed()
                };
                time.as_nanos() as f64
            };
            Run {
                calls: SHORT_THREADS as u64,
                nanos_per_call: median((0..SHORT_THREADS).map(one_thread).collect()),
            }
        }
    }
}

/// Runs `work` on new threads; gives the time from the first loop's start to the last one's end.
fn together(threads: usize, warm_up: usize, calls: usize, work: Work) -> Duration {
    let not_ready = AtomicUsize::new(threads);
    let spans = Mutex::new(Vec::with_capacity(threads));
    let lap = Lap {
        warm_up,
        calls,
        not_ready: &not_ready,
        spans: &spans,
    };
    let worker = &|index: usize| {
        // Left alone, the scheduler may keep two new threads on one core for a whole sample.
        if threads > 1 && !CORES.is_empty() {
            core_affinity::set_for_current(CORES[index % CORES.len()]);
        }
        work(&lap);
    };
    thread::scope(|scope| {
        let workers: Vec<_> = (0..threads)
            .map(|index| scope.spawn(move || worker(index)))
            .collect();
        // The end of a scope does not wait for thread-local destructors; a join does.
        for thread in workers {
            thread.join().unwrap();
        }
    });
    let spans = spans.into_inner().unwrap();
    let start = spans.iter().map(|span| span.0).min().unwrap();
    spans.iter().map(|span| span.1).max().unwrap() - start
}

/// Whether two threads run side by side just now. If other work takes a core they take turns, never
/// contend, and a two-thread figure means nothing.
pub fn two_cores_are_free() -> bool {
    // Each division waits for the one before, so two hardware threads of one core run it alike.
    let work = |lap: &Lap| {
        let mut x = 2.0;
        lap.run(&3.0, |y, _| x = y / x);
        black_box(x);
    };
    let time = |threads| together(threads, 0, 2_000_000, &work);
    time(2) < time(1).mul_f64(1.3)
}

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}
