//! The request part.
