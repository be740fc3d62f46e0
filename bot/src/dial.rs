//! Opens connections: name resolution, the address guard, the proxy and TLS.

use std::net::{IpAddr, SocketAddr};
use std::{fmt, io, time::Duration};

use futures_util::future::select_ok;
use lcc_model::WebUrl;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, lookup_host};
use tokio_rustls::{TlsConnector, client::TlsStream};
use url::{Host, Url};

use crate::{Failure, connection::Connection, guard::Guard, proxy::Proxy};

/// How long one address has to itself before the next is tried too (RFC 8305).
const HEAD_START: Duration = Duration::from_millis(250);
const MAX_ADDRESSES: usize = 8;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}

pub struct Endpoint {
    host: Host,
    port: u16,
}

impl Endpoint {
    pub fn of(url: &Url) -> Option<Self> {
        Some(Self { host: url.host()?.to_owned(), port: url.port_or_known_default()? })
    }

    fn of_target(url: &WebUrl) -> Result<Self, Failure> {
        (Url::parse(url.origin_str()).ok().as_ref().and_then(Self::of))
            .ok_or_else(|| Failure::Dns(format!("{url}: it names no host")))
    }

    /// At least one address.
    async fn resolve(&self) -> Result<Vec<IpAddr>, Failure> {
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
    async fn connect(&self, addresses: &[IpAddr]) -> io::Result<TcpStream> {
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

    fn server_name(&self) -> io::Result<ServerName<'static>> {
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

pub struct Dialer {
    pub guard: Guard,
    pub proxy: Option<Proxy>,
    pub tls: TlsConnector,
}

impl Dialer {
    pub async fn dial(&self, url: &WebUrl) -> Result<Connection, Failure> {
        let target = Endpoint::of_target(url)?;
        let Some(proxy) = &self.proxy else {
            return self.speak(url, &target, self.directly(&target).await?).await;
        };
        self.speak(url, &target, self.through(proxy, &target, url.is_https()).await?).await
    }

    async fn speak(
        &self,
        url: &WebUrl,
        target: &Endpoint,
        stream: impl Stream,
    ) -> Result<Connection, Failure> {
        if !url.is_https() {
            return Connection::over(url.origin(), stream).await;
        }
        let handshake = self.encrypt(target, stream);
        let stream = handshake.await.map_err(|error| Failure::Tls(format!("{target}: {error}")))?;
        Connection::over(url.origin(), stream).await
    }

    async fn encrypt<S: Stream>(&self, to: &Endpoint, stream: S) -> io::Result<TlsStream<S>> {
        self.tls.connect(to.server_name()?, stream).await
    }

    pub async fn check(&self, url: &WebUrl) -> Result<(), Failure> {
        self.admitted(&Endpoint::of_target(url)?).await.map(drop)
    }

    /// The addresses that pass the guard, of which there is at least one.
    async fn admitted(&self, target: &Endpoint) -> Result<Vec<IpAddr>, Failure> {
        let mut addresses = target.resolve().await?;
        let first = self.guard.check(addresses[0]);
        addresses.retain(|address| self.guard.check(*address).is_ok());
        if addresses.is_empty() {
            first?;
        }
        Ok(addresses)
    }

    /// Connects only to addresses that were checked, so a second DNS answer can't slip by.
    async fn directly(&self, target: &Endpoint) -> Result<TcpStream, Failure> {
        let stream = target.connect(&self.admitted(target).await?).await;
        stream.map_err(|error| Failure::Connect(format!("{target}: {error}")))
    }

    /// The proxy picks among the target's addresses, so all of them must pass. Its own address
    /// is the operator's choice, and is not checked.
    async fn through(
        &self,
        proxy: &Proxy,
        target: &Endpoint,
        tunnel: bool,
    ) -> Result<Box<dyn Stream>, Failure> {
        target.resolve().await?.into_iter().try_for_each(|address| self.guard.check(address))?;
        let failure = |error| Failure::Connect(format!("{target} through the proxy: {error}"));
        let addresses = proxy.endpoint.resolve().await?;
        let stream = proxy.endpoint.connect(&addresses).await.map_err(failure)?;
        let mut stream: Box<dyn Stream> = match proxy.is_https {
            true => Box::new(self.encrypt(&proxy.endpoint, stream).await.map_err(failure)?),
            false => Box::new(stream),
        };
        if tunnel {
            proxy.tunnel(&mut stream, target).await.map_err(failure)?;
        }
        Ok(stream)
    }
}
