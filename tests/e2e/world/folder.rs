//! A site that is a folder on disk, with a cache and a provider, for the notifier to work on.

use std::{fs, path::PathBuf};

use tokio::process::Command;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::{Cache, Output, Provider, lcc};

/// A served folder, with a cache that knows its provider.
pub struct Folder {
    pub cache: Cache,
    pub provider: Provider,
    _running: DropGuard,
}

impl Folder {
    /// Serves a new folder of `files`, which are names joined by spaces. Each file holds its name.
    pub async fn start(files: &str) -> Self {
        let cache = Cache::start(&[]).await;
        let listener = lcc_net::Listener::bind(([127, 0, 0, 1], 0).into()).unwrap();
        let provider =
            cache.add_provider(&format!("http://{}/", listener.address().unwrap())).await;
        let site = tower_http::services::ServeDir::new(cache.path("site"));
        let router =
            axum::Router::new().route_service("/", site.clone()).route_service("/{*path}", site);
        let stop = CancellationToken::new();
        tokio::spawn(lcc_net::http::serve(listener, router, Vec::new(), stop.clone()));
        let folder = Self { cache, provider, _running: stop.drop_guard() };
        files.split(' ').for_each(|name| folder.write(name, name));
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.cache.path("site").join(name)
    }

    pub fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    /// `lcc` in the folder above `site`, which is also its home.
    pub fn lcc(&self, arguments: &[&str]) -> Command {
        let (mut command, home) = (lcc(arguments), self.cache.path(""));
        command.current_dir(&home).env("HOME", home);
        command.env_remove("XDG_CONFIG_HOME").env_remove("XDG_STATE_HOME");
        command
    }

    /// `lcc notify` as this provider, to the provider port unless `arguments` name a server.
    pub fn notifier(&self, arguments: &[&str]) -> Command {
        let Provider { id, password, prefix, .. } = &self.provider;
        let mut command = self.lcc(&["notify", "--provider", id, "--url-prefix", prefix]);
        if !arguments.contains(&"--server") {
            command.args(["--server", &self.cache.uns()]);
        }
        command.args(arguments).env("LCC_PASSWORD", password);
        command
    }

    pub async fn notify(&self, arguments: &[&str]) -> Output {
        Output::of(self.notifier(arguments).args(["--wait", "--json"])).await
    }

    /// The paths of the live documents, sorted.
    pub async fn documents(&self) -> Vec<String> {
        let documents = self.cache.documents().await.into_iter();
        let mut paths: Vec<_> =
            documents.map(|it| it.url.as_str().replace(&self.provider.prefix, "")).collect();
        paths.sort();
        paths
    }
}
