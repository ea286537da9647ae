//! The rows of the table, one file for each family.

mod counter;
mod facade;
mod gauge;
mod histogram;
mod labelled;
mod path;
mod render;
mod threads;
mod timer;

use crate::row::Row;

/// A row's title, and what sets it up.
pub type Entry = (&'static str, fn() -> Row);

/// The row with 64 threads comes last, because what those threads leave allocated in the crates
/// would otherwise make a row's result depend on the filter.
pub const HOT: &[Entry] = &[
    ("counter, by handle", counter::by_handle),
    ("counter, by literal path", path::literal),
    ("counter, by run-time string among 1,024", path::run_time),
    ("counter, by two run-time labels", labelled::two_labels),
    ("meter, against the peers' counters", counter::meter),
    ("gauge, set", gauge::set),
    ("gauge, add", gauge::add),
    ("gauge, up and down again", gauge::track),
    ("histogram, integers over four decades", histogram::integers),
    ("histogram, floats over four decades", histogram::floats),
    ("timer guard, against prometheus", timer::guard),
    ("facade, `counter!`", facade::counter),
    (
        "facade, `counter!` with literal labels",
        facade::literal_labels,
    ),
    (
        "facade, `counter!` with a run-time label",
        facade::run_time_label,
    ),
    ("facade, `gauge!`", facade::gauge),
    ("facade, `histogram!`", facade::histogram),
    ("facade, a kept counter handle", facade::handle),
    ("render 100,000 counters, one family", render::family),
    (
        "render, one family, just after an addition",
        render::growing_family,
    ),
    ("render 100,000 counters, separate names", render::names),
    (
        "render, separate names, just after an addition",
        render::growing_names,
    ),
    ("short-lived thread, first update", threads::first_update),
    ("short-lived thread, start to exit", threads::whole_life),
    ("counter, on 64 threads", threads::many),
];
