//! The provider protocol as the notifier speaks it: connect, send one set, and read the result.

use std::{io, path::PathBuf, time::Duration};

use lcc_model::{Entry, ProviderStatus, StatusRequest, UrlError};
use lcc_xml_schemas::{Reply, ReplyReader, SetStart, write};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};

use super::http::{self, Http};
use super::socket::{self, Socket};
use super::timeouts::{RESULT_TIMEOUT, STEP_TIMEOUT};
use super::{Account, Server, incoming::Incoming};
use crate::Error;

/// How many bytes of a set are written at a time.
const CHUNK: usize = 64 << 10;

/// Connects to one cache as one provider.
pub struct Client {
    account: Account,
    transport: Transport,
}

/// The way to the cache: its provider port or its HTTP port.
enum Transport {
    Socket(socket::Dialer),
    Http(Http),
}

/// A connection on which `init` has been accepted.
pub enum Session {
    Socket(Socket),
    Http(Http),
}

/// The cache's acceptance of a set.
pub struct Receipt {
    /// The entries that the cache accepted.
    pub received: u64,
    /// The rejected entries that the reply did not name.
    pub unlisted_errors: u64,
    pub warning: Option<String>,
}

impl Client {
    pub fn new(account: Account, ca_files: &[PathBuf]) -> Result<Self, Error> {
        let transport = match &account.server {
            Server::Tcp(address) => Transport::Socket(socket::Dialer::plain(address)),
            Server::Tls(address) => {
                let config = lcc_outbound::tls_config(ca_files).map_err(Error::usage)?;
                Transport::Socket(socket::Dialer::tls(address, config)?)
            }
            Server::Http(base) => Transport::Http(Http::new(base, ca_files)?),
        };
        Ok(Self { account, transport })
    }

    pub fn server(&self) -> &Server {
        &self.account.server
    }

    /// Logs in, and returns the provider's status.
    pub async fn connect(&self, asks: &StatusRequest) -> Result<(Session, ProviderStatus), Error> {
        let server = self.server();
        let mut reader = ReplyReader::new();
        let connecting = async {
            Ok::<_, Error>(match &self.transport {
                Transport::Socket(dialer) => {
                    let socket = dialer.init(&self.account, asks).await;
                    let mut socket = socket.map_err(|error| server.failure(&error))?;
                    let reply = self.read_reply(&mut socket.incoming, &mut reader).await?;
                    (Session::Socket(socket), reply)
                }
                Transport::Http(http) => {
                    let route = format!("v1/connections{}", query(asks));
                    let mut response = http.post(&self.account, &route, "".into()).await?;
                    (
                        Session::Http(http.clone()),
                        self.read_reply(&mut response, &mut reader).await?,
                    )
                }
            })
        };
        match timeout(STEP_TIMEOUT, connecting)
            .await
            .map_err(|_| server.unreachable("no answer"))??
        {
            (session, Reply::InitAccepted(status)) => Ok((session, status)),
            (_, Reply::InitRejected(refusal)) => Err(Error::Refused(refusal)),
            _ => Err(server.garbled("it answered init with the result of a set")),
        }
    }

    /// Sends a set, and reads the reply meanwhile, so that neither side can block the other.
    /// `progress` is given the count of entries so far, and `rejected` each that the cache rejects.
    pub async fn send(
        &self,
        session: Session,
        start: &SetStart,
        entries: impl Iterator<Item = Entry>,
        progress: impl Fn(u64),
        rejected: impl FnMut(UrlError),
    ) -> Result<Receipt, Error> {
        match session {
            Session::Socket(Socket { incoming, mut outgoing }) => {
                let writing = write_set(&mut outgoing, start, entries, progress);
                self.exchange(writing, self.read_result(incoming, rejected)).await
            }
            Session::Http(http) => {
                let (mut outgoing, body) = http::pipe(CHUNK);
                let writing =
                    async move { write_set(&mut outgoing, start, entries, progress).await };
                let reading = async {
                    self.read_result(http.post(&self.account, "v1/sets", body).await?, rejected)
                        .await
                };
                self.exchange(writing, reading).await
            }
        }
    }

    /// Runs `writing` and `reading` together, and gives up if no result follows the end of writing.
    async fn exchange(
        &self,
        writing: impl Future<Output = io::Result<()>>,
        reading: impl Future<Output = Result<Receipt, Error>>,
    ) -> Result<Receipt, Error> {
        let giving_up = async {
            let written = writing.await;
            // A cache that stops reading has usually said why, and that is the better error.
            sleep(if written.is_ok() { RESULT_TIMEOUT } else { Duration::from_secs(5) }).await;
            written.map_or_else(|error| error.to_string(), |()| "no answer to the set".into())
        };
        tokio::select! {
            result = reading => result,
            cause = giving_up => Err(self.server().unreachable(cause)),
        }
    }

    /// Reads the reply to a set up to its outcome.
    async fn read_result(
        &self,
        mut incoming: impl Incoming,
        mut rejected: impl FnMut(UrlError),
    ) -> Result<Receipt, Error> {
        let mut reader = ReplyReader::new();
        loop {
            match self.read_reply(&mut incoming, &mut reader).await? {
                Reply::UrlError(error) => rejected(error),
                Reply::SetAccepted { received, unlisted_errors, warning } => {
                    return Ok(Receipt { received, unlisted_errors, warning });
                }
                Reply::SetRejected(refusal) | Reply::InitRejected(refusal) => {
                    return Err(Error::Refused(refusal));
                }
                Reply::InitAccepted(_) => {
                    return Err(self.server().garbled("a second status came"));
                }
            }
        }
    }

    /// Reads the next reply.
    async fn read_reply(
        &self,
        incoming: &mut impl Incoming,
        reader: &mut ReplyReader,
    ) -> Result<Reply, Error> {
        let server = self.server();
        loop {
            if let Some(reply) = reader.read().map_err(|error| server.garbled(error))? {
                return Ok(reply);
            }
            if !incoming.fill(reader).await.map_err(|error| server.failure(&error))? {
                return Err(server.unreachable("it closed the connection before answering"));
            }
        }
    }
}

/// The query that asks for a status over HTTP. The prefixes are asked for in a header, since the
/// first release refuses a parameter that it does not know.
fn query(StatusRequest { last_error, within, sample, .. }: &StatusRequest) -> String {
    let values = [
        ("last_error", last_error.map(|it| it.to_string())),
        ("within", within.as_ref().map(ToString::to_string)),
        ("sample", sample.as_ref().map(ToString::to_string)),
    ];
    let pair = |(name, value): (&str, Option<String>)| {
        Some(format!("{name}={}", utf8_percent_encode(&value?, NON_ALPHANUMERIC)))
    };
    let pairs: Vec<_> = values.into_iter().filter_map(pair).collect();
    if pairs.is_empty() { String::new() } else { format!("?{}", pairs.join("&")) }
}

/// Writes a whole `set` message, a chunk at a time.
async fn write_set(
    out: &mut (impl AsyncWrite + Unpin),
    start: &SetStart,
    entries: impl Iterator<Item = Entry>,
    progress: impl Fn(u64),
) -> io::Result<()> {
    let mut text = String::new();
    write::set_start(&mut text, start);
    for (entry, count) in entries.zip(1..) {
        progress(count);
        write::url(&mut text, &entry);
        if text.len() >= CHUNK {
            timeout(STEP_TIMEOUT, out.write_all(text.as_bytes())).await??;
            text.clear();
        }
    }
    write::set_end(&mut text);
    timeout(STEP_TIMEOUT, out.write_all(text.as_bytes())).await??;
    timeout(STEP_TIMEOUT, out.flush()).await?
}
