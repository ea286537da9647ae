//! The testing part.
