//! The provider's end of the TCP protocol.

use std::sync::Arc;

use lcc_model::{ProviderStatus, Refusal, UrlError};
use lcc_xml_schemas::{Reply, ReplyReader};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::TIMEOUT;

/// The entry of a set that announces `path` as new or changed.
pub fn update(path: &str) -> String {
    format!(r#"<url c="{path}"/>"#)
}

/// The entry of a set that removes `path`.
pub fn remove(path: &str) -> String {
    format!(r#"<url c="{path}" op="delete"/>"#)
}

/// A provider's credentials, and the port to which it sends sets.
#[derive(Clone)]
pub struct Provider {
    pub id: String,
    pub password: String,
    pub prefix: String,
    pub(super) uns: Arc<Mutex<String>>,
}

/// Everything that the cache said on one connection.
#[derive(Debug, Default)]
pub struct Answer {
    pub status: Option<ProviderStatus>,
    pub errors: Vec<UrlError>,
    pub received: Option<u64>,
    /// Why `init` or the set was rejected.
    pub refusal: Option<Refusal>,
    pub xml: String,
}

impl Provider {
    /// The XML that logs in.
    pub fn init(&self) -> String {
        let Self { id, password, .. } = self;
        format!(r#"<lococa:init><provider id="{id}" passwd="{password}"/></lococa:init>"#)
    }

    /// The XML of a set, whose `kind` is `partial` or `full`.
    pub fn set(&self, kind: &str, entries: &str) -> String {
        format!(r#"<lococa:set set="{kind}" urlprefix="{}">{entries}</lococa:set>"#, self.prefix)
    }

    pub async fn connect(&self) -> std::io::Result<Connection> {
        let address = self.uns.lock().clone();
        let stream = TcpStream::connect(address).await?;
        stream.set_nodelay(true).map(|()| Connection(stream))
    }

    /// Writes all of `bytes` before it reads anything.
    pub async fn exchange(&self, bytes: impl AsRef<[u8]>) -> Answer {
        let mut connection = self.connect().await.unwrap();
        connection.0.write_all(bytes.as_ref()).await.unwrap();
        connection.answer().await
    }

    pub async fn send(&self, kind: &str, entries: impl AsRef<str>) -> Answer {
        self.exchange(self.init() + &self.set(kind, entries.as_ref())).await
    }

    /// Sends a partial set, which must be accepted.
    pub async fn notify(&self, entries: impl AsRef<str>) -> Answer {
        self.send("partial", entries).await.accepted()
    }

    /// Connects only to hear the status, which uses up the errors in it.
    pub async fn status(&self) -> ProviderStatus {
        self.exchange(self.init()).await.status.unwrap()
    }
}

impl Answer {
    #[track_caller]
    pub fn accepted(self) -> Self {
        assert!(self.received.is_some(), "{}", self.xml);
        self
    }

    #[track_caller]
    pub fn refused(self) -> Refusal {
        self.refusal.unwrap_or_else(|| panic!("{}", self.xml))
    }
}

/// An open connection to the provider port.
pub struct Connection(pub TcpStream);

impl Connection {
    /// Ends the sending, and reads until the cache hangs up or dies.
    pub async fn answer(mut self) -> Answer {
        let mut bytes = Vec::new();
        self.0.shutdown().await.ok();
        tokio::time::timeout(TIMEOUT, self.0.read_to_end(&mut bytes)).await.unwrap().ok();

        let (mut answer, mut reader) = (Answer::default(), ReplyReader::new());
        for piece in bytes.chunks(64 << 10) {
            reader.feed(piece);
            while let Some(reply) = reader.read().unwrap() {
                match reply {
                    Reply::InitAccepted(status) => answer.status = Some(status),
                    Reply::UrlError(error) => answer.errors.push(error),
                    Reply::SetAccepted { received, .. } => answer.received = Some(received),
                    Reply::InitRejected(refusal) | Reply::SetRejected(refusal) => {
                        answer.refusal = Some(refusal)
                    }
                }
            }
        }
        Answer { xml: String::from_utf8_lossy(&bytes).into(), ..answer }
    }
}
