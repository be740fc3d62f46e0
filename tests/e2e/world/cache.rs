//! The `lcc` binary as a server and as a command.

use std::collections::HashMap;
use std::path::PathBuf;
use std::process::Stdio;
use std::sync::Arc;

use lcc_model::{Change, ChangePage, Document, Status};
use parking_lot::Mutex;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use super::{PATIENCE, Provider, until};

/// `lcc` with none of the caller's settings.
pub fn lcc(arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lcc"));
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("LCC_")) {
        command.env_remove(name);
    }
    command.args(arguments).stdin(Stdio::null()).kill_on_drop(true);
    command
}

#[expect(clippy::disallowed_methods, deprecated, reason = "the tests speak to their own servers")]
pub fn http() -> reqwest::Client {
    rustls::crypto::ring::default_provider().install_default().ok();
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    client.redirect(reqwest::redirect::Policy::none()).build().unwrap()
}

#[derive(Debug)]
pub struct Output {
    pub status: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Output {
    pub async fn of(command: &mut Command) -> Self {
        let output = tokio::time::timeout(2 * PATIENCE, command.output()).await.unwrap().unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        Self {
            status: output.status.code().unwrap_or(-1),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }

    #[track_caller]
    pub fn ok(self) -> Self {
        assert_eq!(self.status, 0, "{self:#?}");
        self
    }

    #[track_caller]
    pub fn json(&self) -> Value {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:#?}"))
    }
}

/// A long-running command that has printed its ready line. Dropping it kills it.
pub struct Process {
    child: Child,
    pub listeners: HashMap<String, String>,
    log: Arc<Mutex<String>>,
}

impl Process {
    pub async fn start(command: &mut Command) -> Self {
        Self::try_start(command)
            .await
            .unwrap_or_else(|log| panic!("it ended before it was ready:\n{log}"))
    }

    /// The error is what it logged.
    pub async fn try_start(command: &mut Command) -> Result<Self, String> {
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let log = Arc::new(Mutex::new(String::new()));
        let (mut stderr, shared) =
            (BufReader::new(child.stderr.take().unwrap()).lines(), log.clone());
        let logging = tokio::spawn(async move {
            while let Ok(Some(line)) = stderr.next_line().await {
                *shared.lock() += &format!("{line}\n");
            }
        });
        let mut stdout = BufReader::new(child.stdout.take().unwrap()).lines();
        while let Some(line) =
            tokio::time::timeout(PATIENCE, stdout.next_line()).await.unwrap().unwrap()
        {
            if let Some(pairs) = line.strip_prefix("ready") {
                let pairs = pairs.split_whitespace().filter_map(|pair| pair.split_once('='));
                let listeners =
                    pairs.map(|(name, address)| (name.into(), address.into())).collect();
                return Ok(Self { child, listeners, log });
            }
        }
        logging.await.unwrap();
        Err(log.lock().clone())
    }

    pub fn log(&self) -> String {
        self.log.lock().clone()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_raw(self.child.id().unwrap() as i32).unwrap(), signal).unwrap();
    }

    pub async fn kill(&mut self) {
        self.child.kill().await.unwrap();
    }

    /// Sends SIGTERM, and returns the exit status.
    pub async fn terminate(&mut self) -> Option<i32> {
        self.signal(Signal::TERM);
        self.ended().await
    }

    /// Waits for its exit status, which is `None` after a signal.
    pub async fn ended(&mut self) -> Option<i32> {
        tokio::time::timeout(PATIENCE, self.child.wait()).await.unwrap().unwrap().code()
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the process logged:\n{}", self.log());
        }
    }
}

/// `lcc serve` on a folder of its own, with quick retries, allowed to fetch from loopback.
pub struct Cache {
    pub process: Process,
    pub token: String,
    /// For a restart. A test may change them.
    pub arguments: Vec<String>,
    /// For the server and the operator's commands.
    pub environment: Vec<(&'static str, PathBuf)>,
    /// The provider port, which providers follow over a restart.
    uns: Arc<Mutex<String>>,
    client: reqwest::Client,
    folder: TempDir,
}

impl Cache {
    /// Under `.ci/services`, it is on PostgreSQL and a bucket.
    pub async fn start(arguments: &[&str]) -> Self {
        match super::services::shared_engines().await {
            Some((environment, content)) => {
                Self::start_in(environment, &[&[&*content], arguments].concat()).await
            }
            None => Self::start_in(Vec::new(), arguments).await,
        }
    }

    /// Another process on the same catalog.
    pub async fn join(&self, arguments: &[&str]) -> Self {
        Self {
            token: self.token.clone(),
            ..Self::without_token(self.environment.clone(), arguments).await
        }
    }

    pub async fn start_in(environment: Vec<(&'static str, PathBuf)>, arguments: &[&str]) -> Self {
        Self::without_token(environment, arguments).await.with_token().await
    }

    /// `lcc front`, with these behind it as `a` and `b`.
    pub async fn front(subs: &[Self; 2]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("data").display().to_string();
        for (name, sub) in ["a", "b"].into_iter().zip(subs) {
            let mut add = lcc(&[
                "front",
                "add",
                name,
                "--data",
                &data,
                "--http",
                &sub.url(""),
                "--uns",
                &sub.uns(),
            ]);
            match sub.environment.iter().find(|(variable, _)| *variable == "LCC_STORE") {
                Some((_, url)) => add.arg("--cache-store").arg(url),
                None => add.arg("--cache-data").arg(sub.path("data")),
            };
            Output::of(&mut add).await.ok();
        }
        Self::run(folder, Vec::new(), vec!["front", "--data", &data]).await.with_token().await
    }

    async fn with_token(self) -> Self {
        let token = self.command(&["token", "add", "tests", "--admin"]).await.ok().stdout;
        Self { token: token.trim().into(), ..self }
    }

    async fn without_token(environment: Vec<(&'static str, PathBuf)>, arguments: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let data = folder.path().join("data").display().to_string();
        let mut all = vec!["serve", "--data", &data];
        for argument in
            ["--allow-net=127.0.0.0/8", "queue.retry_first=20ms", "queue.retry_max=200ms"]
                .iter()
                .chain(arguments)
        {
            all.extend((!argument.starts_with('-')).then_some("--set"));
            all.push(argument);
        }
        Self::run(folder, environment, all).await
    }

    async fn run(
        folder: TempDir,
        environment: Vec<(&'static str, PathBuf)>,
        all: Vec<&str>,
    ) -> Self {
        let process = Process::start(
            lcc(&all).envs(environment.clone()).args(["--http=127.0.0.1:0", "--uns=127.0.0.1:0"]),
        )
        .await;
        Self {
            uns: Arc::new(Mutex::new(
                process.listeners.get("uns").map_or("127.0.0.1:0".into(), String::clone),
            )),
            process,
            token: String::new(),
            arguments: all.into_iter().map(String::from).collect(),
            environment,
            client: http(),
            folder,
        }
    }

    /// Starts it again after it was killed or stopped, on the same ports unless they have been taken.
    pub async fn restart(&mut self) {
        let http = self.url("").replace("https://", "").replace("http://", "");
        let serve = |http: &str, uns: &str| {
            let mut command = lcc(&[]);
            command
                .envs(self.environment.clone())
                .args(&self.arguments)
                .args(["--http", http, "--uns", uns]);
            command
        };
        self.process = match Process::try_start(&mut serve(&http, &self.uns())).await {
            Ok(process) => process,
            Err(_) => Process::start(&mut serve("127.0.0.1:0", "127.0.0.1:0")).await,
        };
        *self.uns.lock() =
            self.process.listeners.get("uns").map_or("127.0.0.1:0".into(), String::clone);
    }

    pub async fn kill_and_restart(&mut self) {
        self.process.kill().await;
        self.restart().await;
    }

    /// Returns the backup's folder.
    pub async fn back_up(&self, name: &str) -> String {
        let folder = self.path(name).display().to_string();
        self.command(&["backup", &folder]).await.ok();
        folder
    }

    /// Loses the machine, and starts again from a backup, in one folder whatever it was on before.
    pub async fn restore(&mut self, backup: &str) {
        self.process.kill().await;
        std::fs::remove_dir_all(self.path("data")).unwrap();
        self.environment.clear();
        self.arguments.retain(|argument| !argument.starts_with("--content"));
        self.command(&["restore", backup]).await.ok();
        self.restart().await;
    }

    /// A path in a temporary folder that goes with the cache. `data` is its data folder.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn url(&self, path: &str) -> String {
        format!("{}{path}", self.process.listeners["http"])
    }

    pub fn uns(&self) -> String {
        self.uns.lock().clone()
    }

    /// Runs an operator's command on the data folder.
    pub async fn command(&self, arguments: &[&str]) -> Output {
        Output::of(
            lcc(arguments).envs(self.environment.clone()).arg("--data").arg(self.path("data")),
        )
        .await
    }

    /// A content user's command, with the server's address and the token.
    pub fn reader(&self, arguments: &[&str]) -> Command {
        let mut command = lcc(arguments);
        command.args(["--server", &self.url("")]).env("LCC_TOKEN", &self.token);
        command
    }

    pub async fn add_provider(&self, prefix: &str) -> Provider {
        let added = self.command(&["provider", "add", prefix, "--json"]).await.ok().json();
        self.provider(added["id"].as_str().unwrap(), added["password"].as_str().unwrap(), prefix)
    }

    pub fn provider(&self, id: &str, password: &str, prefix: &str) -> Provider {
        Provider {
            id: id.into(),
            password: password.into(),
            prefix: prefix.into(),
            uns: self.uns.clone(),
        }
    }

    /// A request with the token.
    pub fn request(&self, method: reqwest::Method, path: &str) -> reqwest::RequestBuilder {
        self.client.request(method, self.url(path)).bearer_auth(&self.token)
    }

    pub async fn get(&self, path: &str) -> reqwest::Response {
        self.request(reqwest::Method::GET, path).send().await.unwrap()
    }

    pub async fn json<T: serde::de::DeserializeOwned>(&self, path: &str) -> T {
        let response = self.get(path).await;
        assert_eq!(response.status(), 200, "{path}: {}", response.text().await.unwrap());
        response.json().await.unwrap()
    }

    pub async fn status(&self) -> Status {
        self.json("/v1/status").await
    }

    pub async fn idle(&self) {
        until("the queue is empty", async || self.status().await.queue.is_idle()).await;
    }

    /// The whole feed.
    pub async fn changes(&self) -> Vec<Change> {
        let mut page: ChangePage = self.json("/v1/changes?limit=10000").await;
        let mut changes = page.changes;
        while page.more {
            page = self.json(&format!("/v1/changes?limit=10000&since={}", page.cursor)).await;
            changes.append(&mut page.changes);
        }
        changes
    }

    pub async fn documents(&self) -> Vec<Document> {
        let puts = self.changes().await.into_iter();
        puts.filter_map(
            |change| if let Change::Put(document) = change { Some(document) } else { None },
        )
        .collect()
    }
}
