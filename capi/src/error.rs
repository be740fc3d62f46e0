//! The client's error, and how HTTP statuses and transport failures map to it.

use std::{path::PathBuf, time::Duration};

use lcc_io::FileError;
use lcc_model::Sha256;

/// Why a call failed. A `detail` is the cache's own explanation.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The address or the token can't be used at all.
    #[error("{0}")]
    Setup(String),
    /// The token is missing, revoked, or not for this provider.
    #[error("the cache refused access: {detail}")]
    Unauthorized { detail: String },
    /// The cursor is too old, or from another cache. Read the feed again from its start. Whatever
    /// is not listed then has been removed.
    #[error("the cache no longer accepts the cursor: {detail}")]
    CursorExpired { detail: String },
    /// The cache is down, busy or out of reach. `retry_after` is the wait that it asked for, if
    /// any.
    #[error("{detail}")]
    TryLater { detail: String, retry_after: Option<Duration> },
    /// The server answered with a status that has no variant of its own.
    #[error("the server answered {status}: {detail}")]
    Refused { status: u16, detail: String },
    /// The TLS handshake failed, for example over a certificate that is not trusted.
    #[error("no secure connection to the cache: {0}")]
    Tls(String),
    /// The answer could not be understood.
    #[error("the answer is not that of a cache ({0}); check the server's address")]
    Malformed(String),
    /// A body does not match this hash. Discard the pieces that were read.
    #[error("the bytes served for {0} do not match that hash; ask the operator to run `lcc check`")]
    Damaged(Sha256),
    #[doc(hidden)]
    #[error("the export is not whole ({0}); try again, or ask the operator to look at the log")]
    BrokenExport(String),
    /// A local file could not be read or written.
    #[error("cannot use {}: {cause}", path.display())]
    Disk { path: PathBuf, cause: String },
}

/// The longest `Retry-After` that is obeyed.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

impl Error {
    /// How long a follower of the feed waits after this error, which is at least `backoff`. `None` if
    /// waiting would not help.
    #[doc(hidden)]
    pub fn retry_delay(&self, backoff: Duration) -> Option<Duration> {
        match self {
            Self::TryLater { retry_after: Some(asked), .. } => {
                Some(*asked.clamp(&backoff, &MAX_RETRY_AFTER))
            }
            Self::TryLater { .. } | Self::CursorExpired { .. } | Self::Damaged(_) => Some(backoff),
            _ => None,
        }
    }

    /// True if the cursor was refused as one that this cache never gave out. Every release says that
    /// in these words.
    #[doc(hidden)]
    pub fn is_foreign_cursor(&self) -> bool {
        matches!(self, Self::CursorExpired { detail } if detail.contains("from another cache"))
    }

    pub(crate) fn of_status(status: u16, detail: String, retry_after: Option<Duration>) -> Self {
        match status {
            401 | 403 => Self::Unauthorized { detail },
            410 => Self::CursorExpired { detail },
            408 | 429 | 500.. => {
                let detail = format!("the cache answered {status}: {detail}");
                Self::TryLater { detail, retry_after }
            }
            _ => Self::Refused { status, detail },
        }
    }

    /// Describes a failed connection by its deepest cause, which is the one that a user can act on.
    pub(crate) fn of_transport(error: reqwest::Error) -> Self {
        let cause = deepest_cause(&error);
        if let Some(cause) = cause.downcast_ref::<rustls::Error>() {
            return Self::Tls(lcc_outbound::explain(cause));
        }
        let detail = match error.url() {
            Some(url) => {
                let origin = url.origin().ascii_serialization();
                let proxy = origin.parse().ok().and_then(|url| lcc_outbound::proxy_for(&url));
                let way = proxy.map(|proxy| format!(" through {proxy}")).unwrap_or_default();
                format!("cannot reach the cache at {origin}{way}: {cause}")
            }
            None => format!("the cache's answer broke off: {cause}"),
        };
        Self::TryLater { detail, retry_after: None }
    }
}

#[doc(hidden)]
impl From<FileError> for Error {
    fn from(FileError { path, cause, .. }: FileError) -> Self {
        Self::Disk { path, cause: cause.to_string() }
    }
}

/// The error at the end of the chain of causes.
pub fn deepest_cause(error: &reqwest::Error) -> &(dyn std::error::Error + 'static) {
    let mut cause: &(dyn std::error::Error + 'static) = error;
    while let Some(deeper) = deeper(cause) {
        cause = deeper;
    }
    cause
}

/// The cause of `error`. Unlike `source`, this does not skip the error that an `io::Error` wraps.
fn deeper<'a>(
    error: &'a (dyn std::error::Error + 'static),
) -> Option<&'a (dyn std::error::Error + 'static)> {
    match error.downcast_ref::<std::io::Error>() {
        Some(io) => Some(io.get_ref()?),
        None => error.source(),
    }
}
