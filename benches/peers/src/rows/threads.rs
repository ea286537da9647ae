//! Many threads, and threads that live for one update.

use super::counter;
use crate::contender::Load;
use crate::row::Row;

/// With more threads than cores, the time is that of one core.
pub fn many() -> Row {
    row(&[Load::Threads(64)], 64)
}

/// The times include one reading of the clock, as the floor shows.
pub fn first_update() -> Row {
    row(&[Load::FirstUpdate], 2)
}

pub fn whole_life() -> Row {
    row(&[Load::ThreadLife], 2)
}

fn row(loads: &'static [Load], shards: usize) -> Row {
    let row = Row::new(loads, counter::ours()).floor(counter::bare_atomic());
    row.against("", &[], counter::peers(shards))
}
