//! A proxy on loopback in front of a test's S3 server, which can stall or break the uploads.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::until;

/// What the proxy does with uploads. Other requests always pass.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Uploads {
    Pass,
    /// They wait until something else is set.
    Stall,
    /// Their connections are closed.
    Fail,
}

/// The running proxy. Dropping it stops the proxy.
pub struct BucketProxy {
    pub(super) address: SocketAddr,
    uploads: watch::Sender<Uploads>,
    /// The uploads that have arrived since the last [`Self::set`].
    arrived: Arc<AtomicUsize>,
    _running: DropGuard,
}

impl BucketProxy {
    pub(super) async fn start(bucket: SocketAddr) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stop = CancellationToken::new();
        let proxy = Self {
            address: listener.local_addr().unwrap(),
            uploads: watch::Sender::new(Uploads::Pass),
            arrived: Arc::default(),
            _running: stop.clone().drop_guard(),
        };
        let (uploads, arrived) = (proxy.uploads.subscribe(), proxy.arrived.clone());
        tokio::spawn(stop.run_until_cancelled_owned(async move {
            while let Ok((client, _)) = listener.accept().await {
                tokio::spawn(relay(client, bucket, uploads.clone(), arrived.clone()));
            }
        }));
        proxy
    }

    pub fn set(&self, uploads: Uploads) {
        self.arrived.store(0, SeqCst);
        self.uploads.send_replace(uploads);
    }

    /// Waits until an upload has arrived since the last [`Self::set`].
    pub async fn upload_arrives(&self) {
        until("an upload arrives", async || self.arrived.load(SeqCst) > 0).await;
    }
}

async fn relay(
    mut client: TcpStream,
    bucket: SocketAddr,
    mut uploads: watch::Receiver<Uploads>,
    arrived: Arc<AtomicUsize>,
) -> io::Result<()> {
    let mut bucket = TcpStream::connect(bucket).await?;
    let ((mut from_client, mut to_client), (mut from_bucket, mut to_bucket)) =
        (client.split(), bucket.split());
    let requests = async {
        let mut piece = vec![0; 64 << 10];
        // The client waits for each answer, so a request begins a piece.
        while let length @ 1.. = from_client.read(&mut piece).await? {
            if piece[..length].starts_with(b"PUT ") {
                arrived.fetch_add(1, SeqCst);
                let next = uploads.wait_for(|uploads| *uploads != Uploads::Stall).await;
                if !next.is_ok_and(|uploads| *uploads == Uploads::Pass) {
                    break;
                }
            }
            to_bucket.write_all(&piece[..length]).await?;
        }
        Ok(())
    };
    tokio::select! {
        ended = requests => ended,
        ended = io::copy(&mut from_bucket, &mut to_client) => ended.map(drop),
    }
}
