//! The timing part.
