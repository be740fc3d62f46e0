//! Opens connections: name resolution, the address guard, the proxy and TLS.

use std::{io, net::IpAddr};

use lcc_model::WebUrl;
use tokio::net::TcpStream;
use tokio_rustls::{TlsConnector, client::TlsStream};

use crate::{Failure, connection::Connection, endpoint::Endpoint};
use crate::{guard::Guard, proxy::Proxy, stream::Stream};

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
