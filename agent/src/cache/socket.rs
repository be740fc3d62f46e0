//! Connections to the cache's provider port, with or without TLS.

use std::{io, sync::Arc};

use lcc_model::StatusRequest;
use lcc_xml_schemas::{ReplyReader, write};
use rustls::{ClientConfig, pki_types::ServerName};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::{Account, incoming::Incoming};
use crate::Error;

/// Opens connections to one address.
pub struct Dialer {
    address: String,
    tls: Option<(TlsConnector, ServerName<'static>)>,
}

type Reader = BufReader<Box<dyn AsyncRead + Send + Unpin>>;

/// A connection, in two halves that can be used at once.
pub struct Socket {
    pub(super) incoming: Reader,
    pub(super) outgoing: Box<dyn AsyncWrite + Send + Unpin>,
}

impl Dialer {
    pub fn plain(address: &str) -> Self {
        Self { address: address.into(), tls: None }
    }

    pub fn tls(address: &str, mut config: ClientConfig) -> Result<Self, Error> {
        let host = address.rsplit_once(':').map_or(address, |(host, _)| host);
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned());
        let name = name.map_err(|error| Error::usage(format_args!("{host}: {error}")))?;
        config.alpn_protocols.clear();
        Ok(Self { address: address.into(), tls: Some((Arc::new(config).into(), name)) })
    }

    /// Connects and sends `init`.
    pub async fn init(&self, account: &Account, asks: &StatusRequest) -> io::Result<Socket> {
        let stream = TcpStream::connect(&self.address).await?;
        stream.set_nodelay(true)?;
        let mut socket = match &self.tls {
            Some((tls, name)) => Socket::new(tls.connect(name.clone(), stream).await?),
            None => Socket::new(stream),
        };
        let mut init = String::new();
        write::init(&mut init, account.provider, &account.password, asks);
        socket.outgoing.write_all(init.as_bytes()).await?;
        socket.outgoing.flush().await?;
        Ok(socket)
    }
}

impl Socket {
    fn new(stream: impl AsyncRead + AsyncWrite + Send + 'static) -> Self {
        let (incoming, outgoing) = tokio::io::split(stream);
        Self { incoming: BufReader::new(Box::new(incoming)), outgoing: Box::new(outgoing) }
    }
}

impl Incoming for Reader {
    async fn fill(&mut self, reader: &mut ReplyReader) -> io::Result<bool> {
        let length = self.fill_buf().await?.len();
        reader.feed(self.buffer());
        self.consume(length);
        Ok(length > 0)
    }
}
