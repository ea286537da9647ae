//! One piece of work with its contenders, measured in interleaved rounds.

use crate::contender::{Contender, Load, median, two_cores_are_free};

/// Rounds that count, after one that only warms up and sizes the samples. Odd, so that the median
/// is a sample.
const ROUNDS: usize = 9;

/// Peers that are compared on one line of the table.
pub struct Group {
    /// What sets this line apart from the row's first; empty for the first.
    pub note: &'static str,
    /// How many times faster than the fastest of them ours must be, for each load in turn.
    pub targets: Vec<Option<f64>>,
    /// Positions among the row's contenders.
    pub members: std::ops::Range<usize>,
}

pub struct Row {
    loads: &'static [Load],
    /// Ours comes first.
    contenders: Vec<Contender>,
    floor: Option<usize>,
    groups: Vec<Group>,
}

impl Row {
    pub fn new(loads: &'static [Load], ours: Contender) -> Self {
        Self {
            loads,
            contenders: vec![ours],
            floor: None,
            groups: Vec::new(),
        }
    }

    /// The bare operation, with no library around it.
    pub fn floor(mut self, floor: Contender) -> Self {
        self.floor = Some(self.contenders.len());
        self.contenders.push(floor);
        self
    }

    pub fn against(
        mut self,
        note: &'static str,
        targets: &[Option<f64>],
        peers: impl IntoIterator<Item = Contender>,
    ) -> Self {
        let first = self.contenders.len();
        self.contenders.extend(peers);
        let members = first..self.contenders.len();
        self.groups.push(Group {
            note,
            targets: targets.to_vec(),
            members,
        });
        self
    }

    pub fn measure(mut self, title: &'static str) -> Measured {
        let mut samples = vec![vec![Vec::new(); self.loads.len()]; self.contenders.len()];
        let mut order: Vec<usize> = (0..self.contenders.len()).collect();
        let mut rng = fastrand::Rng::with_seed(1);
        let threaded = self.loads.iter().any(|load| load.threads() > 1);
        let mut crowded_rounds = 0;
        let rounds = match self.loads {
            [Load::Heap] => 1..=1,
            _ => 0..=ROUNDS,
        };
        for round in rounds {
            crowded_rounds += usize::from(threaded && !two_cores_are_free());
            for (column, &load) in self.loads.iter().enumerate() {
                // Nobody always inherits the same neighbour's caches.
                rng.shuffle(&mut order);
                for &index in &order {
                    let nanos = (self.contenders[index].sample)(load);
                    if round > 0 {
                        samples[index][column].push(nanos);
                    }
                }
            }
        }
        let times = self
            .contenders
            .iter()
            .zip(samples)
            .map(|(contender, columns)| Times {
                name: contender.name,
                by_load: columns.into_iter().map(Spread::of).collect(),
            });
        Measured {
            title,
            loads: self.loads,
            crowded: crowded_rounds > ROUNDS / 2,
            times: times.collect(),
            floor: self.floor,
            groups: self.groups,
        }
    }
}

pub struct Measured {
    pub title: &'static str,
    pub loads: &'static [Load],
    /// Whether other work took a core in most rounds.
    pub crowded: bool,
    /// Ours comes first.
    pub times: Vec<Times>,
    pub floor: Option<usize>,
    pub groups: Vec<Group>,
}

pub struct Times {
    pub name: &'static str,
    pub by_load: Vec<Spread>,
}

/// Nanoseconds per operation over the rounds.
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
}

impl Spread {
    fn of(samples: Vec<f64>) -> Self {
        Self {
            least: samples.iter().copied().fold(f64::INFINITY, f64::min),
            most: samples.iter().copied().fold(0.0, f64::max),
            median: median(samples),
        }
    }
}
