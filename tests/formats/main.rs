//! The pages that `Registry::render` writes.

#[path = "../common/mod.rs"]
mod common;

mod accept;
mod clashes;
mod exposition;
mod hdr;
mod histograms;
mod hostile;
mod json;
mod options;
mod plans;
mod prometheus;
mod properties;
mod quantiles;
mod streaming;
mod support;
mod text;
mod unmatched;
mod values;

#[global_allocator]
static ALLOCATOR: common::alloc::Counting = common::alloc::Counting;
