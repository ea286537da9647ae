//! The lines of Graphite and StatsD.
