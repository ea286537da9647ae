//! Why a builder refuses a setting, or cannot start.

use std::error::Error;
use std::fmt;

/// Why a [`PrometheusBuilder`](super::PrometheusBuilder) failed.
#[derive(Debug)]
#[non_exhaustive]
pub enum BuildError {
    /// The address could not be listened on, for this reason.
    FailedToCreateHTTPListener(String),
    /// The facade has a global recorder already. This holds its `SetRecorderError`.
    FailedToSetGlobalRecorder(Box<dyn Error + Send + Sync>),
    /// This text is neither an IP address nor a subnet.
    InvalidAllowlistAddress(String),
    /// A list of bounds or of quantiles was empty.
    EmptyBucketsOrQuantiles,
    /// A summary's buckets were to last no time.
    ZeroBucketDuration,
}

impl fmt::Display for BuildError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::FailedToCreateHTTPListener(reason) => f.write_str(reason),
            Self::FailedToSetGlobalRecorder(_) => {
                f.write_str("the `metrics` facade has a global recorder already")
            }
            Self::InvalidAllowlistAddress(text) => write!(
                f,
                "expected an IP address or a subnet such as \"10.0.0.0/8\", found {text:?}"
            ),
            Self::EmptyBucketsOrQuantiles => f.write_str("expected at least one bound or quantile"),
            Self::ZeroBucketDuration => f.write_str("expected a bucket duration of more than 0"),
        }
    }
}

impl Error for BuildError {
    fn source(&self) -> Option<&(dyn Error + 'static)> {
        match self {
            Self::FailedToSetGlobalRecorder(source) => Some(&**source),
            _ => None,
        }
    }
}
