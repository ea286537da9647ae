//! The system part.
