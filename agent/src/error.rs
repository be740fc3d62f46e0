//! The notifier's error, and whether a later run may get past it.

use std::{fmt::Display, path::PathBuf};

use lcc_io::FileError;
use lcc_model::{Code, Refusal};

/// Why a run did not finish.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The options contradict each other, or one is missing.
    #[error("{0}")]
    Usage(String),
    #[error(transparent)]
    File(#[from] FileError),
    /// A list could not be loaded at all.
    #[error("cannot read {list}: {cause}")]
    List { list: String, cause: String, temporary: bool },
    /// Another process has locked this state folder.
    #[error("another notifier is using {}; let it finish", .0.display())]
    Busy(PathBuf),
    #[error(
        "this would shrink the site from {before} documents to {after}, so nothing was sent; \
         check --url-prefix, and that the site is built, mounted and deployed, or pass --force"
    )]
    MassRemoval { before: u64, after: u64 },
    /// A mass removal that looks like a rename, to URLs that are no pages.
    #[error("the new URLs, such as {example}, seem not to exist, so this is no rename: {refusal}")]
    NoRename { refusal: Box<Self>, example: String },
    #[error(
        "most of the URLs are under {found}, but {expected}, so nothing was sent; \
         check --url-prefix, and the address with which the site was built"
    )]
    OtherSite { found: String, expected: String },
    #[error("the {name} hook failed: {cause}")]
    Hook { name: &'static str, cause: String },
    #[error("cannot reach the cache at {server}: {cause}; check --server, or try again later")]
    Unreachable { server: String, cause: String },
    /// The server answered, but not as a cache would, or its certificate was refused.
    #[error("cannot talk to {server}: {cause}")]
    Protocol { server: String, cause: String },
    /// The cache refused with one of the provider protocol's codes.
    #[error("the cache refused: {0}. {advice}", advice = .0.code.advice())]
    Refused(Refusal),
    /// The cache, or a proxy before it, refused with only an HTTP status.
    #[error("the cache refused: {detail}")]
    Http { status: u16, detail: String },
    /// The time to wait for the cache's fetches ran out.
    #[error("the set is accepted, but {processing} URLs were still in the queue at the time-out")]
    StillProcessing { processing: u64 },
}

impl Error {
    /// Whether the same run may succeed later.
    pub fn is_temporary(&self) -> bool {
        match self {
            Self::Busy(_) | Self::Unreachable { .. } | Self::StillProcessing { .. } => true,
            Self::List { temporary, .. } => *temporary,
            Self::Refused(Refusal { code, .. }) => {
                code.is_temporary() || *code == Code::TOO_MANY_ATTEMPTS
            }
            Self::Http { status, .. } => matches!(status, 408 | 429 | 500..),
            _ => false,
        }
    }

    /// Makes a usage error of any other.
    pub(crate) fn usage(error: impl Display) -> Self {
        Self::Usage(error.to_string())
    }
}
