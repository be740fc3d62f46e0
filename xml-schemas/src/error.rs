//! The error of every reader.

use std::fmt::Display;

use lcc_model::{Code, Refusal};

/// Why a stream cannot be read any further. It never quotes a password.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct Error {
    code: Code,
    line: u64,
    cause: String,
}

impl Error {
    pub(crate) fn malformed(line: u64, cause: impl Display) -> Self {
        Self { code: Code::MALFORMED, line, cause: cause.to_string() }
    }

    pub(crate) fn too_large(line: u64, cause: impl Display) -> Self {
        Self { code: Code::TOO_LARGE, line, cause: cause.to_string() }
    }

    /// What to tell the sender.
    pub fn refusal(&self) -> Refusal {
        Refusal::new(self.code, self)
    }
}
