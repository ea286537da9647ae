//! The HTTP reporter, as its clients see it.
#![cfg(feature = "http")]

#[path = "../common/alone.rs"]
mod alone;
#[path = "../common/mod.rs"]
mod common;

mod access;
mod client;
mod dropped;
mod levels;
mod lifecycle;
mod limits;
mod live_page;
mod pages;
mod probes;
mod resources;
mod scrapes;
mod server;

#[global_allocator]
static ALLOCATOR: common::alloc::Counting = common::alloc::Counting;
