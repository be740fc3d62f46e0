//! What a pull moves over the network.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::tcp::{OwnedReadHalf, OwnedWriteHalf};
use tokio::net::{TcpListener, TcpStream};

use super::*;

impl PullFixture {
    /// Pulls, checks that `a` holds `expected`, and returns the bytes moved both ways.
    async fn moved_for(&self, expected: &[u8]) -> u64 {
        let tally = self.pull().await;
        assert!(fs::read(self.host.join("a")).unwrap() == expected);
        tally["bytes_sent"].as_u64().unwrap() + tally["bytes_received"].as_u64().unwrap()
    }

    /// Publishes `body` as `a`, with 1,000 other bytes in its middle.
    async fn edit(&self, body: &mut [u8], seed: u64) {
        let middle = body.len() / 2;
        body[middle..middle + 1000].copy_from_slice(&noise(seed, 1000));
        self.world.publish("a", &*body).await;
    }
}

#[tokio::test]
async fn changing_a_kilobyte_of_a_hundred_megabytes_moves_under_a_hundred_kilobytes() {
    let (fixture, mut body) = (PullFixture::start(&[]).await, noise(0, 1_000_000).repeat(100));
    body.iter_mut().step_by(500).enumerate().for_each(|(n, byte)| *byte ^= (n / 2000) as u8);
    fixture.edit(&mut body, 1).await;
    assert!(fixture.moved_for(&body).await > 100_000_000);
    fixture.edit(&mut body, 2).await;
    assert!(fixture.moved_for(&body).await < 100_000);
}

#[tokio::test]
async fn an_edit_comes_as_a_delta_unless_the_local_file_was_changed() {
    let (fixture, mut body) = (PullFixture::start(&[]).await, noise(0, 300_000));
    fixture.edit(&mut body, 1).await;
    fixture.pull().await;
    fixture.edit(&mut body, 2).await;
    assert!(fixture.moved_for(&body).await < 3000);

    // These are so many edits that the cache no longer has the version that is in the folder.
    for seed in 3..9 {
        fixture.edit(&mut body, seed).await;
    }
    assert!(fixture.moved_for(&body).await < 25_000);

    fixture.save("a", "mine");
    fixture.edit(&mut body, 9).await;
    assert!(fixture.moved_for(&body).await > 300_000);
}

#[tokio::test]
async fn a_rename_costs_no_download_though_its_removal_is_in_an_earlier_batch() {
    let fixture = PullFixture::start(&[]).await;
    fixture.put(&[("old", "the page")]).await;
    fixture.pull().await;
    fixture.remove(&["old"]).await;
    fixture.change((0..2000).map(|n| fixture.entry(&format!("x/{n}"), "filler")).collect()).await;
    fixture.put(&[("new", "the page")]).await;
    assert_eq!(fixture.pull().await["downloads"], 1);
    assert_eq!(fixture.files()[0], "new=the page");
    assert_eq!(fs::read_dir(fixture.dir.join(".lcc/leaving")).unwrap().count(), 0);
}

/// Copies one direction of a connection, and counts its bytes.
async fn pass_on(mut from: OwnedReadHalf, mut to: OwnedWriteHalf, count: Arc<AtomicU64>) {
    let mut buffer = [0; 8192];
    while let Ok(length @ 1..) = from.read(&mut buffer).await {
        count.fetch_add(length as u64, SeqCst);
        to.write_all(&buffer[..length]).await.ok();
    }
}

#[tokio::test]
async fn the_reported_bytes_are_those_on_the_wire_with_the_feed_compressed() {
    let fixture = PullFixture::start(&[]).await;
    fixture.change(fixture.world.site.put_many(200)).await;
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let (proxy, cache) =
        (listener.local_addr().unwrap(), fixture.world.cache.url("").replace("http://", ""));
    let counts: [Arc<AtomicU64>; 2] = Default::default();
    let [sent, received] = counts.clone();
    tokio::spawn(async move {
        while let Ok((client, _)) = listener.accept().await {
            let (client, server) =
                (client.into_split(), TcpStream::connect(&cache).await.unwrap().into_split());
            tokio::spawn(pass_on(client.0, server.1, sent.clone()));
            tokio::spawn(pass_on(server.0, client.1, received.clone()));
        }
    });
    let mut pull = lcc(&["pull", "--json", "--server", &proxy.to_string()]);
    let tally = Output::of(pull.arg(&fixture.dir).env("LCC_TOKEN", &fixture.world.cache.token))
        .await
        .ok()
        .json();
    let counts = counts.map(|count| count.load(SeqCst));
    assert_eq!([&tally["bytes_sent"], &tally["bytes_received"]], counts);
    let plain_feed = fixture.world.cache.get("/v1/changes").await.bytes().await.unwrap();
    assert!(counts[1] < plain_feed.len() as u64 / 3, "{counts:?}");
}
