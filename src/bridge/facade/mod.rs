//! The facade part.
