//! The ways in which a fetch can fail, and the code by which each is reported.

use std::{error::Error, io, net::IpAddr, time::Duration};

use http::StatusCode;
use ipnet::IpNet;
use lcc_io::{NoRoom, Panicked};
use lcc_model::{Code, Refusal, text::excerpt, units};

/// Why a fetch brought no page.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Failure {
    #[error("the site answered {}", status_line(*status))]
    Status { status: u16, retry_after: Option<Duration> },
    #[error("cannot resolve {0}")]
    Dns(String),
    #[error("cannot connect to {0}")]
    Connect(String),
    #[error("no secure connection to {0}")]
    Tls(String),
    #[error(
        "{0} is not a public address; to let the cache reach it, start it with --allow-net {net}",
        net = IpNet::from(*.0)
    )]
    AddressRefused(IpAddr),
    #[error("timed out: {0}")]
    TimedOut(String),
    #[error("the response is broken: {0}")]
    Broken(String),
    #[error("the body is larger than fetch.max_body, which is {}", units::size(*limit))]
    TooLarge { limit: u64 },
    #[error("the body does not match its Content-Encoding: {0}")]
    BadEncoding(String),
    #[error("cannot follow the redirect: {0}")]
    BadRedirect(String),
    /// A redirect led out of the scope. The text is its target, which was not requested.
    #[error("it redirects to {}, which is out of scope", excerpt(.0, 500))]
    OutOfScope(String),
    #[error("robots.txt disallows it")]
    Robots,
    /// The local disk failed. The site is not at fault.
    #[error("the cache itself failed: {0}")]
    Scratch(String),
    #[error("the cache cannot take the body: {0}")]
    NoRoom(#[from] NoRoom),
}

impl Failure {
    /// This failure as it is reported to the provider.
    pub fn refusal(&self) -> Refusal {
        let code = match self {
            Self::Status { status, .. } => Code(*status),
            Self::Dns(_) => Code::DNS,
            Self::Connect(_) => Code::CONNECT,
            Self::Tls(_) => Code::TLS,
            Self::AddressRefused(_) => Code::ADDRESS_REFUSED,
            Self::TimedOut(_) => Code::FETCH_TIMED_OUT,
            Self::Broken(_) => Code::BROKEN_RESPONSE,
            Self::TooLarge { .. } => Code::BODY_TOO_LARGE,
            Self::BadEncoding(_) => Code::BAD_ENCODING,
            Self::BadRedirect(_) => Code::BAD_REDIRECT,
            Self::OutOfScope(_) => Code::REDIRECT_OUT_OF_SCOPE,
            Self::Robots => Code::ROBOTS,
            Self::Scratch(_) | Self::NoRoom(_) => Code::TRY_LATER,
        };
        Refusal::new(code, self)
    }

    /// A broken response, described by `error` and all its causes.
    pub(crate) fn broken(error: impl Error) -> Self {
        let causes = std::iter::successors(error.source(), |&cause| cause.source());
        Self::Broken(causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}")))
    }

    /// A failure of the scratch folder, in which large bodies are kept.
    pub(crate) fn scratch(error: io::Error) -> Self {
        Self::Scratch(error.to_string())
    }
}

/// A decoder that panics on a strange body fails that fetch alone.
impl From<Panicked> for Failure {
    fn from(panic: Panicked) -> Self {
        Self::broken(panic)
    }
}

fn status_line(status: u16) -> String {
    match StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason()) {
        Some(reason) => format!("{status} {reason}"),
        None => status.to_string(),
    }
}
