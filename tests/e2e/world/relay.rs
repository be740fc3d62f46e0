//! An address on loopback that leads to whichever server a test says, or that hangs.

use std::net::SocketAddr;

use tokio::io;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::task::AbortOnDropHandle;

/// The running relay. Dropping it stops the relay.
pub struct Relay {
    pub address: SocketAddr,
    /// `None` while it hangs.
    target: watch::Sender<Option<SocketAddr>>,
    _running: AbortOnDropHandle<()>,
}

impl Relay {
    pub async fn to(server: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let (address, (target, watched)) =
            (listener.local_addr().unwrap(), watch::channel(Some(server)));
        let running = tokio::spawn(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, watched.clone()));
            }
        });
        Self { address, target, _running: AbortOnDropHandle::new(running) }
    }

    /// Leads new connections to `server`, and closes those to any other.
    pub fn lead_to(&self, server: SocketAddr) {
        self.target.send_replace(Some(server));
    }

    /// Leads new connections to `server`, and leaves the others as they are.
    pub fn lead_only_new_ones_to(&self, server: SocketAddr) {
        self.target.send_if_modified(|target| target.replace(server).is_none());
    }

    /// Passes nothing on any more, but keeps every connection open. Those stay dead for good.
    pub fn hang(&self) {
        self.target.send_replace(None);
    }
}

async fn relay(
    mut client: TcpStream,
    mut target: watch::Receiver<Option<SocketAddr>>,
) -> io::Result<()> {
    let first = *target.borrow_and_update();
    let mut server = None;
    if let Some(address) = first {
        let server = server.insert(TcpStream::connect(address).await?);
        client.set_nodelay(true).and(server.set_nodelay(true))?;
        tokio::select! {
            ended = io::copy_bidirectional(&mut client, server) => return ended.map(drop),
            changed = target.wait_for(|target| *target != first) => {
                if !changed.is_ok_and(|target| target.is_none()) {
                    return Ok(());
                }
            }
        }
    }
    io::copy(&mut client, &mut io::sink()).await.map(drop)
}
