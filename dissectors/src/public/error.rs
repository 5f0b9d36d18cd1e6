//! The error of the encoders.

use std::fmt;

/// A format that does not exist, or data that a format cannot carry. It displays the cause.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FormatError(String);

impl FormatError {
    pub(super) fn new(cause: impl fmt::Display) -> Self {
        Self(cause.to_string())
    }

    /// Names the record that is at fault. `index` counts from 0.
    pub(super) fn in_record(index: usize, cause: impl fmt::Display) -> Self {
        Self(format!("record {}: {cause}", index + 1))
    }
}

impl fmt::Display for FormatError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for FormatError {}
