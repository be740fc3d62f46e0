//! Forward proxies: the cache's own `fetch.proxy`, and the one that a client's environment names.

use std::{fs, net::TcpListener, os::unix::fs::PermissionsExt, process::Stdio};

use tempfile::TempDir;
use tokio::net::TcpStream;
use tokio::process::{Child, Command};

use crate::world::*;

/// Squid on loopback, with a cache in memory. It reaches nothing but loopback.
struct Squid {
    url: String,
    _process: Child,
    folder: TempDir,
}

impl Squid {
    async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        // Started by root, it runs as another user.
        fs::set_permissions(&folder, fs::Permissions::from_mode(0o777)).unwrap();
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let (home, file) = (folder.path().display(), folder.path().join("squid.conf"));
        let configuration = format!(
            "http_port {address}\nacl loopback dst 127.0.0.0/8\nhttp_access allow loopback\n\
             visible_hostname localhost\ndns_nameservers 127.0.0.1\npinger_enable off\n\
             pid_filename none\ncache_log {home}/cache.log\n\
             logformat results %Ss %rm %ru\naccess_log stdio:{home}/access.log results\n"
        );
        fs::write(&file, configuration).unwrap();
        let mut command = Command::new("squid");
        command.args(["-N", "-n", &format!("lcc{}", address.port()), "-f"]).arg(file);
        let process = command.stdin(Stdio::null()).kill_on_drop(true).spawn();
        let process = process.expect("squid must be on PATH");
        until("Squid listens", async || TcpStream::connect(address).await.is_ok()).await;
        Self { url: format!("http://{address}"), _process: process, folder }
    }

    /// Waits until it has logged a line with this text.
    async fn logs(&self, text: &str) {
        let log = || fs::read_to_string(self.folder.path().join("access.log")).unwrap_or_default();
        until("Squid logs the request", async || log().contains(text)).await;
    }
}

#[tokio::test]
#[ignore = "needs Squid"]
async fn behind_squid_a_pinged_edit_is_stored() {
    let squid = Squid::start().await;
    let (cache, site) = crate::indexnow::start(&[&format!("fetch.proxy={}", squid.url)]).await;
    let provider = cache.add_provider(&site.url("")).await;
    let world = World { cache, site, provider };
    for body in ["first", "edited"] {
        let page = Page::html(body).header("cache-control", "max-age=3600");
        let page = page.header("etag", &format!("\"{body}\""));
        world.site.serve("a", [page.header("last-modified", "Sat, 05 Oct 2002 14:30:00 GMT")]);
        crate::indexnow::ping_until(200, &world.cache, &world.site, &["a"]).await;
        world.idle().await;
        assert_eq!(world.stored("a").await.as_deref(), Some(body));
    }
    squid.logs(&format!("TCP_REFRESH_MODIFIED GET {}", world.site.url("a"))).await;
}

#[tokio::test]
#[ignore = "needs Squid"]
async fn clients_go_through_the_proxy_of_their_environment_unless_the_host_is_excepted() {
    let (squid, mut folder) = (Squid::start().await, Folder::start("a").await);
    let certificate = crate::tls::serve_with_tls(&mut folder).await;
    let server = folder.cache.url("");
    let notify =
        folder.notifier(&["site", "--wait", "--server", &server, "--ca-file", &certificate]);
    let mut pull = folder.cache.reader(&["pull"]);
    pull.arg(folder.cache.path("copy")).env("SSL_CERT_FILE", &certificate);
    for mut client in [notify, pull] {
        client.env_remove("https_proxy").env_remove("no_proxy").env_remove("NO_PROXY");
        let unreachable = Output::of(client.env("HTTPS_PROXY", "http://127.0.0.1:1")).await;
        assert!(
            unreachable.status != 0 && unreachable.stderr.contains("HTTPS_PROXY"),
            "{unreachable:?}"
        );
        Output::of(client.env("NO_PROXY", "127.0.0.1")).await.ok();
        Output::of(client.env_remove("NO_PROXY").env("HTTPS_PROXY", &squid.url)).await.ok();
    }
    squid.logs(&format!("CONNECT {}", server.trim_start_matches("https://"))).await;
}
