//! The time and memory of one period, for each output, at 100,000 and 1,000,000 series.
//!
//! `cargo bench --bench push`; arguments replace the sizes. Every series is updated in every
//! period. Nine in ten are counters, and the rest are split between gauges and timers. The servers
//! are loopback sockets in this process that count lines.

#[path = "../tests/common/alloc.rs"]
#[allow(dead_code, reason = "only the byte count is used here")]
mod alloc;

use std::io::Read;
use std::net::{TcpListener, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use oneup_metrics::report::{GraphiteOptions, HistoryOptions, StatsdOptions};
use oneup_metrics::{Config, Counter, Gauge, ManualClock, Registry, Timer};

#[global_allocator]
static ALLOCATOR: alloc::Counting = alloc::Counting;

const PERIOD: Duration = Duration::from_secs(10);
const ROUNDS: usize = 3;

#[derive(Default)]
struct Workload {
    counters: Vec<Counter>,
    gauges: Vec<Gauge>,
    timers: Vec<Timer>,
}

impl Workload {
    fn new(registry: &Registry, series: usize) -> Self {
        let mut workload = Self::default();
        for n in 0..series {
            let path = format!("service.group_{}.endpoint_{}", n / 1000, n % 1000);
            match n % 100 {
                0 => workload
                    .timers
                    .push(registry.timer(path + ".time").unwrap()),
                1..10 => workload
                    .gauges
                    .push(registry.gauge(path + ".level").unwrap()),
                _ => workload
                    .counters
                    .push(registry.counter(path + ".requests").unwrap()),
            }
        }
        workload
    }

    fn update(&self, rng: &mut fastrand::Rng) {
        self.counters
            .iter()
            .for_each(|counter| counter.add(rng.u64(1..1000)));
        self.gauges
            .iter()
            .for_each(|gauge| gauge.set(rng.f64() * 100.0));
        for timer in &self.timers {
            (0..20).for_each(|_| timer.record(Duration::from_micros(rng.u64(500..20_000))));
        }
    }

    fn points(&self) -> u64 {
        (self.counters.len() + self.gauges.len() + 10 * self.timers.len()) as u64
    }
}

fn count_lines(mut read: impl FnMut(&mut [u8]) -> Option<usize>, lines: &AtomicU64) {
    let mut buffer = vec![0; 1 << 16];
    while let Some(length @ 1..) = read(&mut buffer) {
        let found = buffer[..length]
            .iter()
            .filter(|&&byte| byte == b'\n')
            .count();
        lines.fetch_add(found as u64, Relaxed);
    }
}

/// Adds `output` to the config, with a server that counts into `lines`.
fn configure(config: &mut Config, output: &str, lines: Arc<AtomicU64>) {
    match output {
        "graphite" => {
            let listener = TcpListener::bind("127.0.0.1:0").unwrap();
            let options = config.graphite.insert(GraphiteOptions::default());
            options.port = listener.local_addr().unwrap().port();
            options.include = vec!["service".into()];
            thread::spawn(move || {
                let mut stream = listener.accept().unwrap().0;
                count_lines(|buffer| stream.read(buffer).ok(), &lines);
            });
        }
        "statsd" => {
            let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
            let options = config.statsd.insert(StatsdOptions::default());
            options.port = socket.local_addr().unwrap().port();
            options.include = vec!["service".into()];
            thread::spawn(move || count_lines(|buffer| socket.recv(buffer).ok(), &lines));
        }
        _ => config.history = Some(HistoryOptions::default()),
    }
}

/// Runs `f`, and returns its time and the most heap that it added, sampled each millisecond.
fn measure(f: impl FnOnce()) -> (Duration, usize) {
    let (done, before) = (AtomicBool::new(false), alloc::live_bytes());
    thread::scope(|scope| {
        let watcher = scope.spawn(|| {
            let mut peak = before;
            while !done.load(Relaxed) {
                peak = peak.max(alloc::live_bytes());
                thread::sleep(Duration::from_millis(1));
            }
            peak - before
        });
        let began = Instant::now();
        f();
        let time = began.elapsed();
        done.store(true, Relaxed);
        (time, watcher.join().unwrap())
    })
}

fn run(output: &str, series: usize) {
    let (clock, lines) = (ManualClock::new(), Arc::<AtomicU64>::default());
    let registry = Registry::with_clock(&clock);
    // Keeps the ends of periods away from the registry's own upkeep, every five seconds.
    let wall = clock.wall();
    clock.advance(PERIOD / 4);
    clock.set_wall(wall);
    let mut config = Config::default();
    config.max_series = series;
    configure(&mut config, output, lines.clone());
    let running = registry.start(config).unwrap();
    let (workload, mut rng) = (
        Workload::new(&registry, series),
        fastrand::Rng::with_seed(1),
    );
    let sent = || {
        registry
            .value(format!("oneup.{output}.sent"))
            .and_then(|value| value.as_u64())
    };

    let (mut closing, mut sending, mut peak, mut expected) = (Vec::new(), Vec::new(), 0, 0);
    for _ in 0..=ROUNDS {
        workload.update(&mut rng);
        clock.advance(PERIOD - Duration::from_millis(1));
        let (time, memory) = measure(|| clock.advance(Duration::from_millis(1)));
        closing.push(time);
        peak = peak.max(memory);
        let began = Instant::now();
        expected += workload.points();
        while output != "history" && sent() < Some(expected) {
            assert!(
                began.elapsed() < 6 * PERIOD,
                "{output} sent {:?} of {expected}",
                sent()
            );
            thread::sleep(Duration::from_millis(1));
        }
        sending.push(began.elapsed());
    }
    thread::sleep(Duration::from_millis(200));

    let milliseconds = |time: Duration| format!("{:.0}", time.as_secs_f64() * 1e3);
    let median = |times: &mut [Duration]| {
        times.sort();
        milliseconds(times[times.len() / 2])
    };
    let dash = || "-".to_owned();
    let kept = running
        .history()
        .map(|history| history.bytes() as f64 / (ROUNDS + 1) as f64);
    let pushes = output != "history";
    let arrived = 100.0 * lines.load(Relaxed) as f64 / expected as f64;
    println!(
        "| {output} | {series} | {} | {} | {} | {:.1} | {} | {} | {} |",
        median(&mut closing[1..]),
        milliseconds(closing[0]),
        if pushes {
            median(&mut sending[1..])
        } else {
            dash()
        },
        peak as f64 / 1e6,
        kept.map_or_else(dash, |bytes| format!("{:.1}", bytes / 1e6)),
        kept.map_or_else(dash, |bytes| format!(
            "{:.1}",
            bytes / workload.points() as f64
        )),
        if pushes {
            format!("{arrived:.2}%")
        } else {
            dash()
        },
    );
    registry.remove("service");
}

fn main() {
    let mut sizes: Vec<usize> = std::env::args()
        .filter_map(|arg| arg.parse().ok())
        .collect();
    if sizes.is_empty() {
        sizes = vec![100_000, 1_000_000];
    }
    println!(
        "| output | series | close, ms | close after series changed, ms | send, ms \
         | peak while closing, MB | kept a period, MB | kept a point, B | arrived |"
    );
    println!("|---|--:|--:|--:|--:|--:|--:|--:|--:|");
    for series in sizes {
        ["history", "graphite", "statsd"]
            .into_iter()
            .for_each(|output| run(output, series));
    }
}
