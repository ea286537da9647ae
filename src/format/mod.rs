//! The format part.
