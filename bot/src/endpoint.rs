//! A host and port: resolving the name, and connecting to one of its addresses.

use std::net::{IpAddr, SocketAddr};
use std::{fmt, io, time::Duration};

use futures_util::future::select_ok;
use lcc_model::WebUrl;
use rustls::pki_types::ServerName;
use tokio::net::{TcpStream, lookup_host};
use url::{Host, Url};

use crate::Failure;

/// How long one address has to itself before the next is tried too (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);
/// The most addresses of one host that are tried.
const MAX_ADDRESSES: usize = 8;

/// The host and port of a site or a proxy.
pub struct Endpoint {
    host: Host,
    port: u16,
}

impl Endpoint {
    pub fn of(url: &Url) -> Option<Self> {
        Some(Self { host: url.host()?.to_owned(), port: url.port_or_known_default()? })
    }

    /// The endpoint of a URL that is to be requested.
    pub fn of_target(url: &WebUrl) -> Result<Self, Failure> {
        (Url::parse(url.origin_str()).ok().as_ref().and_then(Self::of))
            .ok_or_else(|| Failure::Dns(format!("{url}: it names no host")))
    }

    /// The host's addresses, of which there is at least one.
    pub async fn resolve(&self) -> Result<Vec<IpAddr>, Failure> {
        let failure = |cause: &dyn fmt::Display| Failure::Dns(format!("{}: {cause}", self.host));
        let addresses: Vec<_> = match &self.host {
            Host::Ipv4(address) => vec![(*address).into()],
            Host::Ipv6(address) => vec![(*address).into()],
            Host::Domain(name) => {
                let found = lookup_host((name.as_str(), self.port)).await;
                found.map_err(|error| failure(&error))?.map(|address| address.ip()).collect()
            }
        };
        if addresses.is_empty() { Err(failure(&"it has no address")) } else { Ok(addresses) }
    }

    /// Races `addresses`, of which there is at least one, with the two families taking turns.
    pub async fn connect(&self, addresses: &[IpAddr]) -> io::Result<TcpStream> {
        let mut seen = [0, 0];
        let mut ranked = Vec::new();
        for address in addresses {
            let rank = &mut seen[usize::from(address.is_ipv6())];
            *rank += 1;
            ranked.push((*rank, SocketAddr::new(*address, self.port)));
        }
        ranked.sort_by_key(|(rank, _)| *rank);
        let attempts =
            ranked.into_iter().take(MAX_ADDRESSES).zip(0..).map(|((_, address), turn)| {
                Box::pin(async move {
                    if turn > 0 {
                        tokio::time::sleep(HEAD_START * turn).await;
                    }
                    TcpStream::connect(address).await
                })
            });
        let (stream, _) = select_ok(attempts).await?;
        stream.set_nodelay(true)?;
        Ok(stream)
    }

    /// The name that the host's certificate must have.
    pub fn server_name(&self) -> io::Result<ServerName<'static>> {
        match &self.host {
            Host::Ipv4(address) => Ok((*address).into()),
            Host::Ipv6(address) => Ok((*address).into()),
            Host::Domain(name) => name.clone().try_into().map_err(io::Error::other),
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}
