//! `lcc pull`: following, resuming, and naming files.

mod deltas;
mod feed;
mod names;
mod peers;
mod slips;

use std::{fs, path::PathBuf};

use lcc_model::Sha256;
use serde_json::Value;
use tokio::process::Command;

use crate::world::*;

/// A world, and a folder to pull it into.
struct PullFixture {
    world: World,
    dir: PathBuf,
    /// Where the site's files go.
    host: PathBuf,
}

impl PullFixture {
    async fn start(settings: &[&str]) -> Self {
        let world = World::with(settings).await;
        let dir = world.cache.path("").canonicalize().unwrap().join("pages");
        Self { host: dir.join(world.site.url("").trim_start_matches("http://")), dir, world }
    }

    /// Puts `body` on the site, and returns a notice's XML that gives `path` that body. The body is
    /// fetched from another URL, so `path` may be one that the site could not serve.
    fn entry(&self, path: &str, body: &str) -> String {
        let source = Sha256::of(body.as_bytes()).to_string();
        self.world.site.put(&source, body);
        format!(r#"<url c="{path}" f="{source}"/>"#)
    }

    async fn put(&self, pages: &[(&str, &str)]) {
        self.change(pages.iter().map(|(path, body)| self.entry(path, body)).collect()).await;
    }

    async fn remove(&self, paths: &[&str]) {
        self.change(paths.iter().copied().map(remove).collect()).await;
    }

    /// Sends notices, and waits until the cache has dealt with them.
    async fn change(&self, entries: String) {
        assert_eq!(self.world.notify(entries).await.errors, []);
        self.world.idle().await;
    }

    fn command(&self, flags: &[&str]) -> Command {
        let mut command = self.world.cache.reader(&["pull"]);
        command.arg(&self.dir).args(flags);
        command
    }

    async fn pull_with(&self, flags: &[&str]) -> Output {
        Output::of(self.command(flags).arg("--json")).await
    }

    /// Runs a pull that must succeed, and returns its JSON result.
    async fn pull(&self) -> Value {
        self.pull_with(&[]).await.ok().json()
    }

    /// `PATH=BODY` for each file of the host, sorted.
    fn files(&self) -> Vec<String> {
        let entries = walkdir::WalkDir::new(&self.host).sort_by_file_name().into_iter().flatten();
        let describe = |file: walkdir::DirEntry| {
            let name = file.path().strip_prefix(&self.host).unwrap().display();
            Some(format!("{name}={}", fs::read_to_string(file.path()).ok()?))
        };
        entries.filter(|entry| entry.file_type().is_file()).filter_map(describe).collect()
    }

    /// The bodies of the host's files, sorted.
    fn bodies(&self) -> Vec<String> {
        let body = |file: &String| file.rsplit('=').next().unwrap().to_owned();
        let mut bodies: Vec<_> = self.files().iter().map(body).collect();
        bodies.sort();
        bodies
    }

    /// Saves a file as the user would.
    fn save(&self, path: &str, body: &str) {
        fs::create_dir_all(&self.host).unwrap();
        fs::write(self.host.join(path), body).unwrap();
    }
}
