//! Accepting connections, such that idle ones cannot keep others out.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::{io, sync::Arc, time::Duration};

use parking_lot::Mutex;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::{Stream, Tls};

/// The most connections that one listener holds, however many files the process may open.
const MOST_CONNECTIONS: u64 = 10_000;
/// How many connections the kernel may hold until they are accepted.
const BACKLOG: u32 = 4096;
/// How long connections get to finish when the server stops.
const GRACE: Duration = Duration::from_secs(2);

/// A TCP port that is open for connections.
pub struct Listener {
    socket: TcpListener,
    /// How many connections it holds at once.
    capacity: usize,
    tls: Option<Tls>,
}

/// A connection that has been accepted, after any TLS handshake.
pub struct Connection {
    pub stream: Box<dyn Stream>,
    pub peer: IpAddr,
    pub admission: Admission,
}

/// A connection's right to stay. Until it is confirmed, a full listener may close the connection to
/// make room for a new one.
pub struct Admission {
    number: u64,
    /// The listener's unconfirmed connections, oldest first, each with the token that closes it.
    evictable: Arc<Mutex<BTreeMap<u64, CancellationToken>>>,
}

impl Admission {
    /// Protects the connection from eviction. Call it once the peer has sent a request or a right
    /// password.
    pub fn confirm(&self) {
        self.evictable.lock().remove(&self.number);
    }
}

impl Drop for Admission {
    fn drop(&mut self) {
        // A connection that has ended cannot be evicted either.
        self.confirm();
    }
}

/// Takes all the open files that the system allows: the usual default of 1024 is soon used up.
pub fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "the limit on open files stays as it is");
    }
}

impl Listener {
    pub fn bind(address: SocketAddr) -> io::Result<Self> {
        let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        // Each listener leaves most of the files to the other one, the robots and the store.
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        let capacity = (files / 4).min(MOST_CONNECTIONS) as usize;
        Ok(Self { socket: socket.listen(BACKLOG)?, capacity, tls: None })
    }

    /// With a certificate, every connection must begin with a TLS handshake.
    pub fn with_tls(self, tls: Option<Tls>) -> Self {
        Self { tls, ..self }
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    /// Runs `handle` on each connection, until `stop`.
    pub async fn serve<F>(
        self,
        stop: CancellationToken,
        handle: impl Fn(Connection) -> F + Send + Sync + 'static,
    ) where
        F: Future<Output = ()> + Send + 'static,
    {
        let evictable = Arc::new(Mutex::new(BTreeMap::<u64, CancellationToken>::new()));
        let (mut connections, handle) = (JoinSet::new(), Arc::new(handle));
        for number in 0.. {
            let accepted = tokio::select! {
                biased;
                () = stop.cancelled() => break,
                Some(_) = connections.join_next() => continue,
                accepted = self.socket.accept() => accepted,
            };
            let (stream, peer) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a connection");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                    continue;
                }
            };
            if connections.len() >= self.capacity {
                let Some((_, oldest)) = evictable.lock().pop_first() else { continue };
                oldest.cancel();
            }
            if let Err(error) = tune(&stream) {
                tracing::debug!(%error, "cannot set a connection's options");
            }
            let evicted = CancellationToken::new();
            evictable.lock().insert(number, evicted.clone());
            let admission = Admission { number, evictable: evictable.clone() };
            let (peer, tls, handle) = (peer.ip().to_canonical(), self.tls.clone(), handle.clone());
            connections.spawn(evicted.run_until_cancelled_owned(async move {
                let stream = match tls {
                    Some(tls) => tls.accept(stream).await,
                    None => Ok(Box::new(stream) as _),
                };
                match stream {
                    Ok(stream) => handle(Connection { stream, peer, admission }).await,
                    Err(error) => tracing::debug!(%peer, %error, "a TLS handshake failed"),
                }
            }));
        }

        drop(self.socket);
        evictable.lock().values().for_each(CancellationToken::cancel);
        let finished = async { while connections.join_next().await.is_some() {} };
        if tokio::time::timeout(GRACE, finished).await.is_err() {
            tracing::debug!("ending the connections that are still open");
        }
    }
}

/// Sets the socket options of a new connection.
fn tune(stream: &TcpStream) -> io::Result<()> {
    // Ends a connection whose peer has taken nothing for ten minutes.
    #[cfg(target_os = "linux")]
    rustix::net::sockopt::set_tcp_user_timeout(stream, 600_000)?;
    stream.set_nodelay(true)
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    #[tokio::test]
    async fn a_newcomer_takes_the_place_of_the_oldest_idle_connection() {
        let listener =
            Listener { capacity: 2, ..Listener::bind(([127, 0, 0, 1], 0).into()).unwrap() };
        let address = listener.address().unwrap();
        tokio::spawn(listener.serve(CancellationToken::new(), |mut connection| async move {
            while let Ok(byte) = connection.stream.read_u8().await {
                connection.admission.confirm();
                connection.stream.write_u8(byte).await.unwrap();
            }
        }));
        let echoes = async |stream: &mut TcpStream| {
            stream.write_u8(1).await.is_ok() && stream.read_u8().await.is_ok()
        };

        let mut working = TcpStream::connect(address).await.unwrap();
        assert!(echoes(&mut working).await);
        let mut idle = TcpStream::connect(address).await.unwrap();
        let mut newcomer = TcpStream::connect(address).await.unwrap();

        assert!(echoes(&mut newcomer).await && echoes(&mut working).await);
        assert!(idle.read_u8().await.is_err());
    }
}
