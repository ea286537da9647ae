//! How a request ended.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Status {
    Code(u16),
    /// The owner went away without a report.
    Abandoned,
    /// The service gave an error in place of a response.
    #[cfg(feature = "tower")]
    Error,
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Code(code) => write!(f, "{code}"),
            Self::Abandoned => f.write_str("abandoned"),
            #[cfg(feature = "tower")]
            Self::Error => f.write_str("error"),
        }
    }
}
