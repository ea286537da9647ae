//! A lock-free in-process metrics registry.
