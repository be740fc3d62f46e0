//! `lcc release` and `lcc mirror`. This file has what their tests share.

mod faults;
mod hooks;
mod moving;
mod peers;
mod relays;
mod releases;
mod rollout;
mod serving;
mod slips;

use std::{collections::BTreeMap, fs, path::PathBuf};

use lcc_model::{MirrorState, Releases};
use tokio::process::Command;

use crate::world::*;

/// A running `lcc mirror`, in a folder of its name.
struct Mirror {
    process: Process,
    folder: PathBuf,
}

impl Mirror {
    fn file(&self, path: &str) -> PathBuf {
        self.folder.join("current").join(path)
    }

    fn read(&self, path: &str) -> Option<String> {
        fs::read_to_string(self.file(path)).ok()
    }

    /// Waits until the live release has `text` at `path`.
    async fn shows(&self, path: &str, text: &str) {
        until(&format!("{path} is {text}"), async || self.read(path).as_deref() == Some(text))
            .await;
    }

    /// Every file of the live release.
    fn files(&self) -> BTreeMap<String, String> {
        let entries = walkdir::WalkDir::new(self.file("")).into_iter().map(Result::unwrap);
        let name = |path: &std::path::Path| {
            path.strip_prefix(self.file("")).unwrap().display().to_string()
        };
        let files = entries.filter(|entry| entry.file_type().is_file());
        files.map(|file| (name(file.path()), fs::read_to_string(file.path()).unwrap())).collect()
    }

    fn releases_on_disk(&self) -> usize {
        fs::read_dir(self.folder.join("releases")).unwrap().count()
    }

    /// How many downloaded bodies are in no release yet.
    fn arrivals(&self) -> usize {
        fs::read_dir(self.folder.join(".lcc/arrivals")).unwrap().count()
    }

    fn url(&self, path: &str) -> String {
        format!("{}/{path}", self.process.listeners["http"])
    }

    async fn get(&self, path: &str, headers: &[(&str, &str)]) -> reqwest::Response {
        let request = http().get(self.url(path));
        headers
            .iter()
            .fold(request, |it, (name, value)| it.header(*name, *value))
            .send()
            .await
            .unwrap()
    }

    /// Waits until the mirror has logged the staging of `release`, and returns one figure of that
    /// line, such as `downloads`.
    async fn logged(&self, release: u64, figure: &str) -> u64 {
        let line = || {
            Some(self.process.log().split_once(&format!("staged release {release} "))?.1.to_owned())
        };
        until("it has logged the release", async || line().is_some()).await;
        let line = line().unwrap();
        line.split_once(&format!("{figure}="))
            .unwrap()
            .1
            .split_whitespace()
            .next()
            .unwrap()
            .parse()
            .unwrap()
    }
}

/// The cookie that a browser would send back after this response.
fn cookie_of(response: &reqwest::Response) -> Option<String> {
    Some(response.headers().get("set-cookie")?.to_str().unwrap().split(';').next()?.to_owned())
}

impl World {
    /// The command for a mirror called `name`. Its upstream is the cache, unless `arguments` name
    /// others.
    fn mirror_command(&self, name: &str, arguments: &[&str]) -> Command {
        let folder = self.cache.path(name).display().to_string();
        let mut command =
            lcc(&["mirror", &folder, "--provider", &self.provider.id, "--name", name]);
        if !arguments.contains(&"--server") {
            command.args(["--server", &self.cache.url("")]);
        }
        command.args(arguments).env("LCC_TOKEN", &self.cache.token);
        command
    }

    async fn mirror(&self, name: &str, arguments: &[&str]) -> Mirror {
        let process = Process::start(&mut self.mirror_command(name, arguments)).await;
        Mirror { process, folder: self.cache.path(name) }
    }

    async fn try_release(&self, arguments: &[&str]) -> Output {
        let arguments = [&["release"], arguments, &["--provider", &self.provider.id]].concat();
        Output::of(&mut self.cache.reader(&arguments)).await
    }

    /// Runs `lcc release`, which must succeed.
    async fn release(&self, arguments: &[&str]) -> Output {
        self.try_release(arguments).await.ok()
    }

    /// Publishes these pages with one text each.
    async fn edit(&self, pages: &[(&str, &str)]) {
        pages.iter().for_each(|(path, text)| self.site.put(path, *text));
        self.notify(pages.iter().map(|(path, _)| update(path)).collect::<String>()).await;
        self.idle().await;
    }

    /// Publishes the pages, and waits until every mirror has installed them.
    async fn roll_out(&self, pages: &[(&str, &str)]) {
        self.edit(pages).await;
        self.release(&["create", "--wait"]).await;
    }

    async fn releases(&self) -> Releases {
        self.cache.json(&format!("/v1/providers/{}/releases", self.provider.id)).await
    }

    /// Waits until the cache lists a mirror in `state`, and returns the cache's description of it.
    async fn mirror_reaches(&self, name: &str, state: MirrorState) -> String {
        let mut words = None;
        until(&format!("{name} is {state:?}"), async || {
            let mut mirrors = self.releases().await.mirrors.into_iter();
            let found = mirrors.find(|it| it.report.name.as_str() == name && it.state == state);
            words = found.map(|mirror| mirror.describe().to_string());
            words.is_some()
        })
        .await;
        words.unwrap()
    }
}

/// The flag that makes a mirror serve the site on a free port.
const LISTEN: &str = "--listen=127.0.0.1:0";
