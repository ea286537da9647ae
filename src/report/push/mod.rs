//! The push part.
