//! What a download is asked for, and how each request for it can end.

use std::path::PathBuf;

use lcc_delta::Expected;
use lcc_model::Sha256;

/// A body to download, and the file to write it to.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Want {
    pub sha256: Sha256,
    pub size: u64,
    pub to: PathBuf,
    /// An earlier version from which the cache may send a delta.
    pub base: Option<Base>,
}

/// An earlier version on this disk. It is used only if it still has this hash.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Base {
    pub path: PathBuf,
    pub sha256: Sha256,
}

impl Want {
    pub(super) fn expected(&self) -> Expected {
        Expected { sha256: self.sha256.0, size: self.size }
    }
}

/// How the request for one body has ended.
pub(super) enum Outcome {
    /// The body is in its file.
    Written,
    /// The cache no longer has the body.
    Gone,
    /// The body did not come in its batch, and needs a request of its own.
    Alone,
}
