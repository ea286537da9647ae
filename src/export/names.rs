//! The choice between the outputs' conventions and names as recorded.

/// What the outputs make of names, labels and values: `names` in the config file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Names {
    /// Each output follows its own conventions. Prometheus gets snake case, base units and `_total`.
    #[default]
    Conventional,
    /// Each output keeps names, label names, units and values as they were recorded, and changes only
    /// what its protocol cannot carry. A series' own label takes the place of a global one.
    Verbatim,
}
