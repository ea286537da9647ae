//! The tower part.
