//! The prepared page of one prefix, and how it is brought up to date.

use std::sync::{Arc, Weak};

use foldhash::fast::RandomState;
use foldhash::{HashMap, HashSet};

use super::block::{Block, Share, Workshop};
use super::clash::{self, Claim, Rulings, name_hash};
use super::family::Family;
use super::rivals;
use super::settings::Settings;
use super::syntax::Dialect;
use crate::error::Result;
use crate::format::chunks::Chunks;
use crate::metric::{Series, SeriesRef};
use crate::registry::{Registry, View};

/// The most series in a block, and so about how many are prepared again for each change.
const BLOCK_SERIES: usize = 128;
/// A smaller block is not carried over, so that it merges with its neighbours as they change.
const SMALLEST_KEPT: usize = 16;

pub(super) struct Plan {
    pub(super) settings: Settings,
    /// How many series it covers.
    pub(super) len: usize,
    descriptions_revision: u64,
    /// Hashes the names in the blocks' claims, so it is handed down with them.
    hashing: RandomState,
    contested: HashSet<u64>,
    rulings: Rulings,
    blocks: Vec<Arc<Block>>,
    /// The families that templates gather, each with the blocks that have a share of it.
    gathered: Vec<(Family, Vec<usize>)>,
}

impl Plan {
    /// Prepares the page of `prefix`, with as much as still holds of its `earlier` plan.
    pub(super) fn new(
        registry: &Registry,
        view: &View,
        prefix: &str,
        dialect: Dialect,
        settings: Settings,
        earlier: Option<&Self>,
    ) -> Self {
        let descriptions_revision = view.descriptions_revision();
        let earlier = earlier.filter(|plan| {
            plan.settings == settings && plan.descriptions_revision == descriptions_revision
        });
        let hashing = earlier.map_or_else(RandomState::default, |plan| plan.hashing.clone());
        let no_rulings = Rulings::default();
        let workshop = Workshop {
            registry,
            view,
            settings: &settings,
            rulings: earlier.map_or(&no_rulings, |plan| &plan.rulings),
            hashing: &hashing,
            dialect,
        };

        let mut series = Vec::with_capacity(earlier.map_or(0, |plan| plan.len + BLOCK_SERIES));
        view.under(prefix).for_each(|one| series.push(one));
        let outside = rivals::outside(view, &settings, prefix, &series);

        // Clashes seldom change, so the blocks are made under the earlier rulings, and then
        // those that a new ruling concerns are made again.
        let mut runs = cut(&workshop, &series, earlier.map_or(&[], |plan| &plan.blocks));
        let outside_runs = cut(&workshop, &outside, &[]);
        let all = || runs.iter().chain(&outside_runs);
        let contested = match earlier {
            Some(plan) => clash::contested(&hashing, &settings, in_doubt(all(), &plan.contested)),
            None => clash::contested(&hashing, &settings, all().flat_map(|run| &run.block.claims)),
        };
        let rulings = clash::rule(registry, view, &settings, suspects(all(), &contested));
        let overruled = differences(workshop.rulings, &rulings, &hashing);
        if !overruled.is_empty() {
            let workshop = Workshop {
                rulings: &rulings,
                ..workshop
            };
            for run in &mut runs {
                if run
                    .block
                    .claims
                    .iter()
                    .any(|claim| overruled.contains(&claim.name))
                {
                    run.block = Arc::new(workshop.block(run.series, run.block.continues));
                }
            }
        }

        let blocks: Vec<_> = runs.into_iter().map(|run| run.block).collect();
        Self {
            settings,
            len: series.len(),
            descriptions_revision,
            hashing,
            contested,
            rulings,
            gathered: gather(&blocks),
            blocks,
        }
    }

    /// Writes the page. The caller holds the view that the plan is up to date with.
    pub(super) fn write(&self, out: &mut Chunks<'_>) -> Result<()> {
        for block in &self.blocks {
            block.plain.write(out)?;
        }
        for (family, blocks) in &self.gathered {
            let shares: Vec<&Share> = blocks
                .iter()
                .map(|&at| &self.blocks[at].shares[family])
                .collect();
            let described = shares.iter().find(|share| share.described);
            out.buffer
                .extend_from_slice(&described.unwrap_or(&shares[0]).header);
            shares
                .iter()
                .try_for_each(|share| share.section.write(out))?;
        }
        Ok(())
    }
}

/// A block beside its series.
struct Run<'a> {
    series: &'a [&'a SeriesRef],
    block: Arc<Block>,
    /// Whether the block was taken over from the earlier plan.
    kept: bool,
}

/// Cuts `series` into blocks, taking over each `earlier` block whose series are still together.
fn cut<'a>(
    workshop: &Workshop<'_>,
    series: &'a [&'a SeriesRef],
    earlier: &[Arc<Block>],
) -> Vec<Run<'a>> {
    let by_first: HashMap<*const Series, usize> = (earlier.iter().zip(0..))
        .filter(|(block, _)| block.series.len() >= SMALLEST_KEPT)
        .map(|(block, number)| (block.series[0].as_ptr(), number))
        .collect();
    let continues = |at: usize| at > 0 && series[at - 1].path() == series[at].path();
    let kept_at = |at: usize| {
        let number = *by_first.get(&Arc::as_ptr(series[at]))?;
        let block = &earlier[number];
        let now = series.get(at..at + block.series.len())?;
        // If the same series comes before it as then, no path needs to be read.
        let before = earlier[..number]
            .last()
            .and_then(|block| block.series.last());
        let follows_as_then = series[..at]
            .last()
            .zip(before)
            .is_some_and(|(now, then)| is(now, then));
        let same = now
            .iter()
            .zip(&block.series)
            .all(|(now, then)| is(now, then));
        (same && (follows_as_then || block.continues == continues(at))).then_some(block)
    };

    let mut runs = Vec::with_capacity(series.len() / BLOCK_SERIES + 1);
    let mut at = 0;
    while at < series.len() {
        let next = (at..series.len()).find_map(|start| Some((start, kept_at(start)?)));
        let gap = &series[at..next.map_or(series.len(), |(start, _)| start)];
        let even = gap.len().div_ceil(gap.len().div_ceil(BLOCK_SERIES).max(1));
        for series in gap.chunks(even.max(1)) {
            runs.push(Run {
                series,
                block: Arc::new(workshop.block(series, continues(at))),
                kept: false,
            });
            at += series.len();
        }
        if let Some((_, block)) = next {
            runs.push(Run {
                series: &series[at..][..block.series.len()],
                block: Arc::clone(block),
                kept: true,
            });
            at += block.series.len();
        }
    }
    runs
}

fn is(now: &SeriesRef, then: &Weak<Series>) -> bool {
    Arc::as_ptr(now) == then.as_ptr()
}

/// The claims that may be in a contest now: those that touch a new claim or an `earlier` contest.
fn in_doubt<'a>(
    runs: impl Iterator<Item = &'a Run<'a>> + Clone,
    earlier: &HashSet<u64>,
) -> impl Iterator<Item = &'a Claim> {
    let new = runs
        .clone()
        .filter(|run| !run.kept)
        .flat_map(|run| &run.block.claims);
    let mut names = earlier.clone();
    names.extend(new.flat_map(Claim::names));
    runs.flat_map(|run| &run.block.claims)
        .filter(move |claim| claim.names().any(|name| names.contains(&name)))
}

/// A series for each claim on a contested name.
fn suspects<'a>(
    runs: impl Iterator<Item = &'a Run<'a>>,
    contested: &HashSet<u64>,
) -> impl Iterator<Item = &'a SeriesRef> {
    runs.filter(|_| !contested.is_empty()).flat_map(|run| {
        let claims = run.block.claims.iter();
        claims
            .filter(|claim| contested.contains(&claim.name))
            .map(|claim| run.series[claim.index as usize])
    })
}

/// The hashes of the names of the families whose ruling has come, gone or changed.
fn differences(old: &Rulings, new: &Rulings, hashing: &RandomState) -> HashSet<u64> {
    let families = old
        .keys()
        .chain(new.keys())
        .filter(|&family| old.get(family) != new.get(family));
    families
        .map(|family| name_hash(hashing, &family.name))
        .collect()
}

fn gather(blocks: &[Arc<Block>]) -> Vec<(Family, Vec<usize>)> {
    let mut shares = Vec::new();
    for (at, block) in blocks.iter().enumerate() {
        shares.extend(block.shares.keys().map(|family| (family, at)));
    }
    shares.sort();
    let families = shares.chunk_by(|a, b| a.0 == b.0);
    families
        .map(|shares| {
            (
                shares[0].0.clone(),
                shares.iter().map(|share| share.1).collect(),
            )
        })
        .collect()
}
