//! The http part.
