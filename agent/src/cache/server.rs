//! The address of a cache, and the errors that name it.

use std::{error::Error as StdError, fmt, io, iter, str::FromStr};

use lcc_model::{Invalid, Prefix, text::host_and_port};
use lcc_outbound::{EnvironmentProxy, explain};

use crate::Error;

/// The address of a cache.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Server {
    /// `HOST:PORT` of the provider port.
    Tcp(String),
    /// `tls://HOST:PORT` of the provider port.
    Tls(String),
    /// The URL of the HTTP port.
    Http(Prefix),
}

impl FromStr for Server {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let text = text.trim();
        let invalid = || Invalid::new(text, "HOST:PORT, tls://HOST:PORT or an http(s) URL");
        let address = |address: &str| {
            let address = address.trim_end_matches('/');
            let has_host = host_and_port(address).is_some_and(|(host, _)| !host.is_empty());
            has_host.then(|| address.to_owned()).ok_or_else(invalid)
        };
        match text.split_once("://") {
            None => address(text).map(Self::Tcp),
            Some(("tls", rest)) => address(rest).map(Self::Tls),
            Some(_) => text.parse().map(Self::Http),
        }
    }
}

impl fmt::Display for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tcp(address) => f.write_str(address),
            Self::Tls(address) => write!(f, "tls://{address}"),
            Self::Http(base) => base.fmt(f),
        }
    }
}

lcc_model::serde_as_text!(Server);

impl Server {
    pub(super) fn unreachable(&self, cause: impl fmt::Display) -> Error {
        Error::Unreachable { server: self.to_string(), cause: cause.to_string() }
    }

    /// The error for an answer that is not of the expected protocol.
    pub(super) fn garbled(&self, cause: impl fmt::Display) -> Error {
        let advice = "give --server as HOST:PORT or tls://HOST:PORT for the provider port, \
                      and as a URL for the HTTP port";
        Error::Protocol { server: self.to_string(), cause: format!("{cause}; {advice}") }
    }

    /// The error for a failed connection, told by its root cause. A broken connection may work next
    /// time, but a refused certificate will not.
    pub(super) fn failure(&self, error: &(dyn StdError + 'static)) -> Error {
        let root =
            iter::successors(Some(error), |&error| match error.downcast_ref::<io::Error>() {
                Some(error) => error.get_ref().map(|inner| inner as _),
                None => error.source(),
            });
        let root = root.last().unwrap_or(error);
        match root.downcast_ref::<rustls::Error>() {
            Some(refusal @ rustls::Error::InvalidCertificate(_)) => Error::Protocol {
                server: self.to_string(),
                cause: format!(
                    "{}; to trust a private authority, give --ca-file",
                    explain(refusal)
                ),
            },
            Some(refusal) => self.garbled(explain(refusal)),
            None => match self.proxy() {
                Some(proxy) => self.unreachable(format_args!("{root}, through {proxy}")),
                None => self.unreachable(root),
            },
        }
    }

    /// The proxy on the way. The provider port is reached without one.
    fn proxy(&self) -> Option<EnvironmentProxy> {
        if let Self::Http(base) = self { lcc_outbound::proxy_for(base.url()) } else { None }
    }
}
