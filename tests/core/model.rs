//! Random operations on real threads, against a plain map as the oracle.

use std::collections::BTreeMap;
use std::sync::mpsc::{self, Sender};
use std::thread::{self, JoinHandle};

use fastrand::Rng;
use oneup_metrics::{Enabled, Format, Key, Kind, Registry, increment, record, set};

const PREFIXES: [&str; 5] = ["", "a", "a.b", "a-b", "ab"];
const LEAVES: [&str; 3] = ["a", "b", "x"];
const KINDS: [Kind; 4] = [Kind::Counter, Kind::Meter, Kind::Gauge, Kind::Histogram];

type Job = Box<dyn FnOnce(&mut Vec<Enabled>) + Send>;

/// A thread that does as it is told, and the prefixes that the oracle takes it to have enabled.
struct Worker {
    jobs: Sender<Job>,
    thread: JoinHandle<()>,
    prefixes: Vec<&'static str>,
}

impl Worker {
    fn spawn(registry: &Registry) -> Self {
        let (map, (jobs, queue)) = (registry.map(), mpsc::channel::<Job>());
        let thread = thread::spawn(move || {
            let mut guards = vec![map.enable()];
            queue.into_iter().for_each(|job| job(&mut guards));
        });
        Self {
            jobs,
            thread,
            prefixes: vec![""],
        }
    }

    fn run(&self, job: impl FnOnce(&mut Vec<Enabled>) + Send + 'static) {
        let (done, wait) = mpsc::channel();
        self.jobs
            .send(Box::new(move |guards| {
                (job(guards), done.send(()).unwrap()).0
            }))
            .unwrap();
        wait.recv().unwrap();
    }
}

/// By path and label: the kind, and every value given since the last reset.
#[derive(Default)]
struct Oracle {
    series: BTreeMap<(String, Option<u8>), (Kind, Vec<u64>)>,
    wrong_kind: u64,
}

fn covers(prefix: &str, path: &str) -> bool {
    prefix.is_empty() || format!("{path}.").starts_with(&format!("{prefix}."))
}

fn join(prefix: &str, leaf: &str) -> String {
    format!("{prefix}.{leaf}").trim_start_matches('.').into()
}

impl Oracle {
    fn kind(&self, path: &str) -> Option<Kind> {
        self.series
            .iter()
            .find(|((other, _), _)| other == path)
            .map(|(_, (kind, _))| *kind)
    }

    fn update(&mut self, path: String, label: Option<u8>, implied: Kind, n: u64) {
        let kind = self.kind(&path).unwrap_or(implied);
        if kind == implied || (kind, implied) == (Kind::Meter, Kind::Counter) {
            self.series
                .entry((path, label))
                .or_insert((kind, Vec::new()))
                .1
                .push(n);
        } else {
            self.wrong_kind += 1;
        }
    }

    /// The lines of the text page whose values the oracle knows exactly.
    fn lines(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for ((path, label), (kind, values)) in &self.series {
            let labels = label.map_or(String::new(), |label| format!("{{k=\"{label}\"}}"));
            let mut line = |field, n: Option<u64>| {
                lines.extend(n.map(|n| format!("{path}{field}{labels}: {n}")))
            };
            let sum = Some(values.iter().sum());
            match kind {
                Kind::Counter => line("", sum),
                Kind::Meter => line(".count", sum),
                Kind::Gauge => line("", values.last().copied().or(Some(0))),
                _ => {
                    line(".count", Some(values.len() as u64));
                    line(".sum", sum);
                    line(".min", values.iter().min().copied());
                    line(".max", values.iter().max().copied());
                }
            }
        }
        lines.extend(
            (self.wrong_kind > 0).then(|| format!("oneup.dropped.wrong_kind: {}", self.wrong_kind)),
        );
        lines.sort();
        lines
    }
}

fn rendered(registry: &Registry) -> Vec<String> {
    let mut page = Vec::new();
    registry.render(Format::Text, "", &mut page).unwrap();
    let known = |line: &&str| {
        !["rate", "recent", ".mean", ".stddev", ".p5", ".p9"]
            .iter()
            .any(|field| line.contains(field))
    };
    let mut lines: Vec<_> = String::from_utf8(page)
        .unwrap()
        .lines()
        .filter(known)
        .map(String::from)
        .collect();
    lines.sort();
    lines
}

fn update(leaf: &'static str, label: Option<u8>, kind: Kind, n: u64) {
    match (kind, leaf, label) {
        (Kind::Counter, "a", None) => increment!("a", n),
        (Kind::Gauge, "a", None) => set!("a", n),
        (Kind::Histogram, "a", None) => record!("a", n),
        (Kind::Counter, _, None) => increment!(leaf, n),
        (Kind::Gauge, _, None) => set!(leaf, n),
        (_, _, None) => record!(leaf, n),
        (Kind::Counter, _, Some(label)) => increment!(leaf, n; "k" => label),
        (Kind::Gauge, _, Some(label)) => set!(leaf, n; "k" => label),
        (_, _, Some(label)) => record!(leaf, n; "k" => label),
    }
}

fn run(seed: u64) {
    let (mut rng, registry, mut oracle) =
        (Rng::with_seed(seed), Registry::new(), Oracle::default());
    let mut workers: Vec<_> = (0..3).map(|_| Worker::spawn(&registry)).collect();
    for step in 0..1500 {
        let (prefix, leaf) = (rng.choice(PREFIXES).unwrap(), rng.choice(LEAVES).unwrap());
        let (kind, label) = (
            rng.choice(KINDS).unwrap(),
            (rng.u8(..4) == 0).then(|| rng.u8(..2)),
        );
        let (path, worker) = (join(prefix, leaf), &mut workers[rng.usize(..3)]);
        match rng.u8(..100) {
            0..55 => {
                let path = join(worker.prefixes.last().unwrap(), leaf);
                let kind = oracle
                    .kind(&path)
                    .filter(|_| rng.u8(..8) > 0)
                    .unwrap_or(kind);
                let (kind, n) = (
                    if kind == Kind::Meter {
                        Kind::Counter
                    } else {
                        kind
                    },
                    rng.u64(..1000),
                );
                worker.run(move |_| update(leaf, label, kind, n));
                oracle.update(path, label, kind, n);
            }
            55..63 => {
                let map = registry.subset(prefix).unwrap();
                worker.run(move |guards| guards.push(map.enable()));
                worker.prefixes.push(prefix);
            }
            63..70 if worker.prefixes.len() > 1 => {
                let at = rng.usize(1..worker.prefixes.len());
                worker.run(move |guards| drop(guards.remove(at)));
                worker.prefixes.remove(at);
            }
            70..72 => {
                let Worker { jobs, thread, .. } =
                    std::mem::replace(worker, Worker::spawn(&registry));
                drop(jobs);
                thread.join().unwrap();
            }
            72..78 => {
                let key = label.into_iter().fold(Key::new(&path), |key, label| {
                    key.label("k", label.to_string())
                });
                let allowed = oracle.kind(&path).is_none_or(|existing| existing == kind);
                assert_eq!(registry.add(kind, key).is_ok(), allowed);
                if allowed {
                    oracle
                        .series
                        .entry((path, label))
                        .or_insert((kind, Vec::new()));
                }
            }
            78..84 => {
                let (before, only) = (oracle.series.len(), rng.bool().then_some(kind));
                oracle.series.retain(|(other, _), (kind, _)| {
                    !covers(&path, other) || only.is_some_and(|only| only != *kind)
                });
                let removed = only.map_or_else(
                    || registry.remove(&path),
                    |kind| registry.remove_kind(kind, &path),
                );
                assert_eq!(removed, before - oracle.series.len());
            }
            84..88 => {
                let covered = oracle
                    .series
                    .iter_mut()
                    .filter(|((other, _), _)| covers(&path, other));
                assert_eq!(
                    registry.reset(&path),
                    covered.map(|(_, (_, values))| values.clear()).count()
                );
            }
            _ => assert_eq!(
                rendered(&registry),
                oracle.lines(),
                "seed {seed}, step {step}"
            ),
        }
    }
}

#[test]
fn random_operations_agree_with_a_plain_map() {
    (0..8).for_each(run);
}
