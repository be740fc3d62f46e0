//! Opens connections: name resolution, the address guard, the proxy and TLS.

use std::{io, net::IpAddr};

use lcc_model::WebUrl;
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{Failure, connection::Connection, endpoint::Endpoint};
use crate::{guard::Guard, proxy::Proxy, stream::Stream};

/// Opens connections to the addresses that its guard admits.
pub struct Dialer {
    pub guard: Guard,
    pub proxy: Option<Proxy>,
    pub tls: TlsConnector,
}

impl Dialer {
    /// Connects to the origin of `url`, through the proxy if there is one.
    pub async fn dial(&self, url: &WebUrl) -> Result<Connection, Failure> {
        let target = Endpoint::of_target(url)?;
        let Some(proxy) = &self.proxy else {
            return self.start_http(url, &target, self.connect_directly(&target).await?).await;
        };
        self.start_http(url, &target, self.connect_by_proxy(proxy, &target, url).await?).await
    }

    /// Starts TLS on `stream` if `url` needs it, and then HTTP.
    async fn start_http(
        &self,
        url: &WebUrl,
        target: &Endpoint,
        stream: impl Stream,
    ) -> Result<Connection, Failure> {
        if !url.is_https() {
            return Connection::over(url.origin(), stream).await;
        }
        let handshake = self.encrypt(target, stream);
        let stream = handshake.await.map_err(|error| {
            let refusal = error.get_ref().and_then(|cause| cause.downcast_ref());
            let cause = refusal.map_or_else(|| error.to_string(), lcc_outbound::explain);
            Failure::Tls(format!("{target}: {cause}"))
        })?;
        Connection::over(url.origin(), stream).await
    }

    async fn encrypt<S: Stream>(&self, to: &Endpoint, stream: S) -> io::Result<TlsStream<S>> {
        self.tls.connect(to.server_name()?, stream).await
    }

    /// Fails unless the guard admits an address of `url`'s host. It does not connect.
    pub async fn check(&self, url: &WebUrl) -> Result<(), Failure> {
        self.admitted(&Endpoint::of_target(url)?).await?;
        Ok(())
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
    async fn connect_directly(&self, target: &Endpoint) -> Result<TcpStream, Failure> {
        let stream = target.connect(&self.admitted(target).await?).await;
        stream.map_err(|error| Failure::Connect(format!("{target}: {error}")))
    }

    /// Connects to the proxy, and asks it for a tunnel to the target if `url` needs one. The proxy
    /// picks among the target's addresses, so all of them must pass the guard. Its own address is
    /// the operator's choice, and is not checked.
    async fn connect_by_proxy(
        &self,
        proxy: &Proxy,
        target: &Endpoint,
        url: &WebUrl,
    ) -> Result<Box<dyn Stream>, Failure> {
        // Behind a proxy, a client's machine may be unable to resolve names at all.
        if !self.guard.admits_all() {
            for address in target.resolve().await? {
                self.guard.check(address)?;
            }
        }
        let failure = |error| Failure::Connect(format!("{target} through the proxy: {error}"));
        let addresses = proxy.endpoint.resolve().await?;
        let stream = proxy.endpoint.connect(&addresses).await.map_err(failure)?;
        let mut stream: Box<dyn Stream> = match proxy.is_https {
            true => Box::new(self.encrypt(&proxy.endpoint, stream).await.map_err(failure)?),
            false => Box::new(stream),
        };
        if url.is_https() {
            proxy.tunnel(&mut stream, target).await.map_err(failure)?;
        }
        Ok(stream)
    }
}
