//! Subscriptions that send `PURGE` to an HTTP cache such as Varnish.

use std::{fs, os::unix::fs::PermissionsExt, process::Stdio};

use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, Command};

use super::*;

fn purge(prefix: &str, target: &str) -> Value {
    json!({"prefix": prefix, "deliver": "purge", "target": target})
}

#[tokio::test]
async fn each_changed_or_removed_url_is_purged_under_its_own_host() {
    let (world, receiver) = (World::start().await, Receiver::start());
    receiver.answer(|call| Some(if call.uri.path().ends_with("uncached") { 404 } else { 200 }));
    subscribe(&world.cache, purge(&world.site.url(""), &receiver.url("purge/"))).await;

    world.publish("uncached", "page").await;
    world.publish("a%20b?c=d", "page").await;
    receiver.call(0).await;
    world.notify(remove("a%20b?c=d")).await;
    for call in [receiver.call(0).await, receiver.call(1).await] {
        let host = call.headers["host"].to_str().unwrap();
        assert_eq!(format!("{} {}", call.method, call.uri), "PURGE /purge/a%20b?c=d");
        assert_eq!(format!("http://{host}/"), world.site.url(""));
    }
}

#[tokio::test]
#[ignore = "needs Varnish"]
async fn varnish_serves_the_new_page_after_an_edit() {
    let (world, folder) = (World::start().await, tempfile::tempdir().unwrap());
    fs::set_permissions(&folder, PermissionsExt::from_mode(0o755)).unwrap();
    let host = world.site.url("").replace("http://", "").replace('/', "");
    let manual = include_str!("../../../docs/subscriptions.md");
    let rules = manual.split("```vcl\n").nth(1).unwrap().split("```").next().unwrap();
    let [vcl, state] = ["site.vcl", "state"].map(|name| folder.path().join(name));
    fs::write(&vcl, format!("vcl 4.1;\nbackend site {{ .host = \"{host}\"; }}\n{rules}")).unwrap();
    // With -d, it takes commands on its standard input, and ends when that is closed.
    let mut varnishd = Command::new("varnishd");
    varnishd.args([
        "-d",
        "-j",
        "none",
        "-a",
        "127.0.0.1:0",
        "-T",
        "none",
        "-t",
        "3600",
        "-s",
        "malloc,10m",
    ]);
    varnishd.arg("-f").arg(vcl).arg("-n").arg(state).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut varnishd = varnishd.spawn().expect("varnishd must be on PATH");
    let varnish = start(&mut varnishd).await;
    let served = async || {
        let response =
            http().get(format!("{varnish}/a.html")).header("host", &host).send().await.unwrap();
        (response.status().as_u16(), response.text().await.unwrap())
    };

    world.publish("a.html", "old").await;
    assert_eq!(served().await.1, "old");
    world.publish("a.html", "missed").await;
    assert_eq!(served().await.1, "old");

    subscribe(&world.cache, purge(&world.site.url(""), &varnish)).await;
    world.publish("a.html", "new").await;
    until("Varnish serves the new page", async || served().await.1 == "new").await;
    world.site.serve("a.html", [Page::status(404)]);
    world.notify(remove("a.html")).await;
    until("Varnish serves it no more", async || served().await.0 == 404).await;
    varnishd.wait().await.unwrap();
}

/// Starts Varnish, and returns its URL.
async fn start(varnishd: &mut Child) -> String {
    varnishd.stdin.as_mut().unwrap().write_all(b"start\ndebug.listen_address\n").await.unwrap();
    let mut lines = BufReader::new(varnishd.stdout.as_mut().unwrap()).lines();
    loop {
        let line = lines.next_line().await.unwrap().expect("Varnish must start");
        if let Some((_, port)) = line.split_once("127.0.0.1 ") {
            return format!("http://127.0.0.1:{}", port.trim());
        }
    }
}
