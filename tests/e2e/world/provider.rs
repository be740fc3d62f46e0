//! The provider's end of the TCP protocol.

use std::sync::Arc;

use lcc_model::{ProviderStatus, Refusal, UrlError};
use lcc_xml_schemas::{Reply, ReplyReader};
use parking_lot::Mutex;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;

use super::TIMEOUT;

pub fn update(path: &str) -> String {
    format!(r#"<url c="{path}"/>"#)
}

pub fn remove(path: &str) -> String {
    format!(r#"<url c="{path}" op="delete"/>"#)
}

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
    /// Of `init` or of the set.
    pub refusal: Option<Refusal>,
    pub xml: String,
}

impl Provider {
    pub fn init(&self) -> String {
        let Self { id, password, .. } = self;
        format!(r#"<lococa:init><provider id="{id}" passwd="{password}"/></lococa:init>"#)
    }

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
        let mut wire = self.connect().await.unwrap();
        wire.0.write_all(bytes.as_ref()).await.unwrap();
        wire.answer().await
    }

    pub async fn send(&self, kind: &str, entries: impl AsRef<str>) -> Answer {
        self.exchange(self.init() + &self.set(kind, entries.as_ref())).await
    }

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
