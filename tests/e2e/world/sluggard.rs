//! Web servers that never finish an answer. They have no robots.txt.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;

use super::until;

/// Some servers, of which every other one hangs, and the rest trickle. Dropping it stops them.
pub struct Sluggard {
    /// Each server's URL, which ends in `/`.
    pub urls: Vec<String>,
    requests: Arc<AtomicUsize>,
    _running: JoinSet<()>,
}

impl Sluggard {
    pub async fn start(servers: usize) -> Self {
        lcc_net::raise_file_limit();
        let (mut urls, mut running, requests) = (Vec::new(), JoinSet::new(), Arc::default());
        for number in 0..servers {
            let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
            urls.push(format!("http://{}/", listener.local_addr().unwrap()));
            let requests = Arc::clone(&requests);
            running.spawn(async move {
                let mut connections = JoinSet::new();
                while let Ok((client, _)) = listener.accept().await {
                    connections.spawn(dawdle(client, number % 2 == 1, Arc::clone(&requests)));
                }
            });
        }
        Self { urls, requests, _running: running }
    }

    /// Waits until so many requests have been kept waiting.
    pub async fn has_kept(&self, requests: usize) {
        until("the requests hang", async || self.requests.load(SeqCst) >= requests).await;
    }
}

async fn dawdle(
    mut client: TcpStream,
    trickles: bool,
    requests: Arc<AtomicUsize>,
) -> io::Result<()> {
    let mut start = [0; 1024];
    let length = client.read(&mut start).await?;
    if start[..length].starts_with(b"GET /robots.txt") {
        return client.write_all(b"HTTP/1.1 404 Not Found\r\nConnection: close\r\n\r\n").await;
    }
    requests.fetch_add(1, SeqCst);
    if !trickles {
        return io::copy(&mut client, &mut io::sink()).await.map(drop);
    }
    client.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 9999\r\n\r\n").await?;
    loop {
        client.write_all(b".").await?;
        tokio::time::sleep(Duration::from_millis(500)).await;
    }
}
