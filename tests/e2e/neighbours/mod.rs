//! One bad neighbour, a full disk or a failed database harms no one else.

mod bucket;
mod connecting;
mod database;
mod disk;
mod readers;
mod refused_rows;
mod sites;
mod together;

use std::net::SocketAddr;

use futures_util::{StreamExt, stream};
use reqwest::Method;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpSocket, TcpStream};

use crate::world::*;

/// Gives each of these sites a provider, which notifies three pages.
async fn notify_all(cache: &Cache, sites: &[String]) {
    let notify = async |site: &String| {
        cache.add_provider(site).await.notify(update("a") + &update("b") + &update("c")).await;
    };
    stream::iter(sites).for_each_concurrent(4, notify).await;
}

/// Has a provider store so many documents with URLs of this length. They all have one body.
async fn store_many(world: &World, count: usize, url_length: usize) {
    world.site.put("source", "one body");
    world.operate("set", &["--connections=8"]).await;
    let entry = |n| format!(r#"<url c="{n:05}{}" f="source"/>"#, "x".repeat(url_length));
    world.notify((0..count).map(entry).collect::<String>()).await;
    world.idle().await;
}

/// Opens so many connections with a small window, and writes `request` to each. They read nothing.
async fn crowd(address: &str, count: usize, request: &str) -> Vec<TcpStream> {
    lcc_net::raise_file_limit();
    let address: SocketAddr = address.trim_start_matches("http://").parse().unwrap();
    let open = async |_| {
        let socket = TcpSocket::new_v4().unwrap();
        socket.set_recv_buffer_size(4096).unwrap();
        let mut stream = socket.connect(address).await.unwrap();
        // A full server may have closed it for another's sake.
        stream.write_all(request.as_bytes()).await.ok();
        stream
    };
    stream::iter(0..count).map(open).buffered(64).collect().await
}

/// So many readers that ask for `path`, and take nothing.
async fn idle_readers(cache: &Cache, count: usize, path: &str) -> Vec<TcpStream> {
    let request =
        format!("GET {path} HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer {}\r\n\r\n", cache.token);
    crowd(&cache.url(""), count, &request).await
}

/// Waits until each of these has been answered, or closed.
async fn all_answered(readers: &mut [TcpStream]) {
    for reader in readers {
        tokio::time::timeout(TIMEOUT, reader.read(&mut [0])).await.unwrap().ok();
    }
}

/// So many sets of one provider that stop after 400 entries.
async fn open_sets(cache: &Cache, provider: &Provider, count: usize) -> Vec<TcpStream> {
    let entries: String = (0..400).map(|n| update(&format!("{n}{}", "x".repeat(100)))).collect();
    let set = provider.set("partial", &entries).replace("</lococa:set>", "");
    crowd(&cache.uns(), count, &(provider.init() + &set)).await
}

/// Subscribes a webhook to all that lies under `prefix`.
async fn subscribe(cache: &Cache, prefix: &str, target: &str) {
    let request = json!({"prefix": prefix, "deliver": "webhook", "target": target});
    let response = cache.request(Method::POST, "/v1/subscriptions").json(&request).send().await;
    assert_eq!(response.unwrap().status(), 201);
}

async fn subscribe_many(cache: &Cache, prefix: &str, count: usize, servers: &[String]) {
    let subscribe = async |n: usize| {
        subscribe(cache, prefix, &format!("{}{n}", servers[n % servers.len()])).await
    };
    stream::iter(0..count).for_each_concurrent(8, subscribe).await;
}

/// A robots.txt of so many rules, which bars only what begins with `/private`.
fn robots_txt(rules: usize, rule: impl Fn(usize) -> String) -> Page {
    let lines: String = (0..rules).map(|n| format!("Disallow:{}\n", rule(n))).collect();
    Page::html(format!("User-agent: *\nDisallow: /private\n{lines}"))
        .header("content-type", "text/plain")
}
