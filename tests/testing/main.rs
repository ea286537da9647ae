//! The helpers for users' own tests.

mod failures;
mod isolation;
