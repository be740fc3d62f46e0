//! Accepting connections, such that idle ones cannot keep others out.

use std::net::{IpAddr, SocketAddr};
use std::{io, sync::Arc, time::Duration};

use lcc_io::bounds::Sockets;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::occupancy::{Admission, Occupancy};
use crate::{Stream, Tls};

/// How often a full listener looks for a connection to close.
const ROOM_POLL: Duration = Duration::from_millis(5);
/// How often a full listener says so.
const WARN_EVERY: Duration = Duration::from_secs(60);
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
        let capacity = Sockets::Port.count();
        Ok(Self { socket: socket.listen(BACKLOG)?, capacity, tls: None })
    }

    pub(crate) fn with_capacity(self, capacity: usize) -> Self {
        Self { capacity, ..self }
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
        let occupancy = Occupancy::default();
        let (mut connections, handle) = (JoinSet::new(), Arc::new(handle));
        let mut warned_at = None::<std::time::Instant>;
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
            while occupancy.len() >= self.capacity && !stop.is_cancelled() {
                let has_made_room = occupancy.evict_one();
                if has_made_room {
                    if warned_at.is_none_or(|at| at.elapsed() > WARN_EVERY) {
                        warned_at = Some(std::time::Instant::now());
                        let most = self.capacity;
                        tracing::warn!(
                            most,
                            "a port is full, so connections that wait are closed; a higher limit on open files allows more"
                        );
                    }
                    // So that its socket is closed before the next is accepted.
                    tokio::task::yield_now().await;
                } else {
                    tokio::time::sleep(ROOM_POLL).await;
                }
            }
            if let Err(error) = tune(&stream) {
                tracing::debug!(%error, "cannot set a connection's options");
            }
            let (peer, tls, handle) = (peer.ip().to_canonical(), self.tls.clone(), handle.clone());
            let place = occupancy.admit(number, peer);
            connections.spawn(place.closed().run_until_cancelled_owned(async move {
                let stream = match tls {
                    Some(tls) => tls.accept(stream).await,
                    None => Ok(Box::new(stream) as _),
                };
                match stream {
                    Ok(stream) => {
                        let (stream, admission) = (place.meter(stream), place.admission());
                        handle(Connection { stream, peer, admission }).await
                    }
                    Err(error) => tracing::debug!(%peer, %error, "a TLS handshake failed"),
                }
            }));
        }

        drop(self.socket);
        occupancy.close_unconfirmed();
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
    // Otherwise the kernel takes megabytes for a peer that does not read.
    #[cfg(target_os = "linux")]
    socket2::SockRef::from(stream).set_tcp_notsent_lowat(128 << 10)?;
    stream.set_nodelay(true)
}

#[cfg(test)]
mod tests {
    use tokio::io::{AsyncReadExt, AsyncWriteExt};

    use super::*;

    /// Starts a server for so many connections. It echoes each byte, which also names the party.
    fn echo(capacity: usize) -> SocketAddr {
        let listener = Listener::bind(([127, 0, 0, 1], 0).into()).unwrap().with_capacity(capacity);
        let address = listener.address().unwrap();
        tokio::spawn(listener.serve(CancellationToken::new(), |mut connection| async move {
            while let Ok(byte) = connection.stream.read_u8().await {
                connection.admission.confirm(&byte);
                connection.stream.write_u8(byte).await.unwrap();
            }
        }));
        address
    }

    async fn says(stream: &mut TcpStream, party: u8) -> bool {
        stream.write_u8(party).await.is_ok() && stream.read_u8().await.is_ok()
    }

    #[tokio::test]
    async fn a_newcomer_takes_the_place_of_the_oldest_idle_connection() {
        let address = echo(2);
        let echoes = async |stream: &mut TcpStream| says(stream, 1).await;
        let mut working = TcpStream::connect(address).await.unwrap();
        assert!(echoes(&mut working).await);
        let mut idle = TcpStream::connect(address).await.unwrap();
        let mut newcomer = TcpStream::connect(address).await.unwrap();

        assert!(echoes(&mut newcomer).await && echoes(&mut working).await);
        assert!(idle.read_u8().await.is_err());

        // Among confirmed ones, the one that has been quiet longest goes.
        let mut next = TcpStream::connect(address).await.unwrap();
        assert!(echoes(&mut next).await && echoes(&mut working).await);
        assert!(!echoes(&mut newcomer).await);
    }

    #[tokio::test]
    async fn the_party_with_most_connections_gives_way_although_another_has_been_quiet_longer() {
        let address = echo(3);
        let mut held = Vec::new();
        for party in [1, 2, 2, 2, 2, 2] {
            held.push(TcpStream::connect(address).await.unwrap());
            assert!(says(held.last_mut().unwrap(), party).await);
        }
        assert!(says(&mut held[0], 1).await && !says(&mut held[1], 2).await);
    }
}
