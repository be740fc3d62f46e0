//! A real Meilisearch or OpenSearch on loopback, with the requests by which the tests look into it.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::process::Stdio;

use reqwest::Method;
use tempfile::TempDir;
use tokio::process::{Child, Command};

use super::*;

pub const KEY: &str = "a-master-key-of-the-tests";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Meilisearch,
    OpenSearch,
}

/// The running engine. Dropping it kills it.
pub struct Engine {
    pub kind: Kind,
    pub address: SocketAddr,
    _child: Child,
    _folder: TempDir,
}

impl Engine {
    pub async fn start(kind: Kind) -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_ports());
        let mut command = match kind {
            Kind::Meilisearch => meilisearch(port),
            Kind::OpenSearch => opensearch(folder.path(), port),
        };
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        command
            .current_dir(&folder)
            .stdin(Stdio::null())
            .stdout(log.try_clone().unwrap())
            .stderr(log);
        let (mut child, address) =
            (command.kill_on_drop(true).spawn().unwrap(), SocketAddr::from(([127, 0, 0, 1], port)));
        let health = match kind {
            Kind::Meilisearch => format!("http://{address}/health"),
            Kind::OpenSearch => format!("http://{address}/_cluster/health"),
        };
        until_within(5 * TIMEOUT, "the engine is up", async || {
            let log = || std::fs::read_to_string(folder.path().join("log")).unwrap();
            assert!(child.try_wait().unwrap().is_none(), "it has ended:\n{}", log());
            http().get(&health).send().await.is_ok_and(|answer| answer.status() == 200)
        })
        .await;
        Self { kind, address, _child: child, _folder: folder }
    }

    /// The target for one of its indexes, as reached through `address`.
    pub fn target(&self, address: SocketAddr, index: &str) -> String {
        format!("{:?}+http://{address}/{index}", self.kind).to_lowercase()
    }

    /// Sends a request, and waits for the task that it has made, if any.
    pub async fn call(&self, method: Method, path: &str, body: Value) -> Value {
        let send = async |method, path: &str, body: Value| -> Value {
            let request =
                http().request(method, format!("http://{}/{path}", self.address)).bearer_auth(KEY);
            let request = if body.is_null() { request } else { request.json(&body) };
            request.send().await.unwrap().json().await.unwrap()
        };
        let answer = send(method, path, body).await;
        if let Some(task) = answer["taskUid"].as_u64().map(|uid| format!("tasks/{uid}")) {
            let is_done =
                async || send(Method::GET, &task, Value::Null).await["status"] == "succeeded";
            until("the task has succeeded", is_done).await;
        }
        answer
    }

    /// The documents that the engine's own search gives for a word, or for `""` all. Each has its `id`.
    pub async fn search(&self, index: &str, word: &str) -> Vec<Value> {
        let list = |hits: &Value| hits.as_array().cloned().unwrap_or_default();
        if self.kind == Kind::Meilisearch {
            let query = json!({"q": word, "limit": 1000});
            return list(
                &self.call(Method::POST, &format!("indexes/{index}/search"), query).await["hits"],
            );
        }
        let path =
            format!("{index}/_search?size=1000&q={}", if word.is_empty() { "*:*" } else { word });
        let with_id = |mut hit: Value| {
            hit["_source"]["id"] = hit["_id"].take();
            hit["_source"].take()
        };
        list(&self.call(Method::GET, &path, Value::Null).await["hits"]["hits"])
            .into_iter()
            .map(with_id)
            .collect()
    }

    pub async fn put(&self, index: &str, document: Value) {
        let (path, body) = match self.kind {
            Kind::Meilisearch => (format!("indexes/{index}/documents"), json!([document])),
            Kind::OpenSearch => (
                format!("{index}/_doc/{}?refresh=true", document["id"].as_str().unwrap()),
                document,
            ),
        };
        self.call(Method::POST, &path, body).await;
    }

    pub async fn delete_index(&self, index: &str) {
        self.call(Method::DELETE, &self.path_of(index), Value::Null).await;
    }

    pub async fn empty_index(&self, index: &str) {
        let (method, path, body) = match self.kind {
            Kind::Meilisearch => (Method::DELETE, "documents", Value::Null),
            Kind::OpenSearch => {
                (Method::POST, "_delete_by_query?refresh=true", json!({"query": {"match_all": {}}}))
            }
        };
        self.call(method, &format!("{}/{path}", self.path_of(index)), body).await;
    }

    /// Makes an index as a user's own, which lcc can filter by nothing. It takes only numbers as
    /// anchors in OpenSearch, and has another primary key in Meilisearch.
    pub async fn make_own_index(&self, index: &str) {
        if self.kind == Kind::Meilisearch {
            self.call(Method::POST, "indexes", json!({"uid": index, "primaryKey": "objectID"}))
                .await;
            self.put(index, json!({"objectID": "own", "url": "own", "text": "mine"})).await;
        } else {
            let fields = json!({"anchor": {"type": "integer"}, "text": {"type": "text"}});
            self.call(
                Method::PUT,
                index,
                json!({"mappings": {"dynamic": false, "properties": fields}}),
            )
            .await;
            self.put(index, json!({"id": "own", "url": "own", "text": "mine"})).await;
        }
    }

    pub async fn settings(&self, index: &str) -> Value {
        let path = if self.kind == Kind::Meilisearch { "/settings" } else { "" };
        self.call(Method::GET, &(self.path_of(index) + path), Value::Null).await
    }

    fn path_of(&self, index: &str) -> String {
        if self.kind == Kind::Meilisearch { format!("indexes/{index}") } else { index.into() }
    }
}

/// It takes no request over 20 kB, which is how a test has it reject a record.
fn meilisearch(port: u16) -> Command {
    let mut command = Command::new("meilisearch");
    command.args(["--no-analytics", "--http-payload-size-limit=20000", "--log-level=WARN"]);
    command.arg(format!("--http-addr=127.0.0.1:{port}")).env("MEILI_MASTER_KEY", KEY);
    command
}

fn opensearch(folder: &Path, port: u16) -> Command {
    let on_path = |it: PathBuf| it.join("opensearch").canonicalize().ok();
    let program = std::env::split_paths(&std::env::var_os("PATH").unwrap()).find_map(on_path);
    let program = program.expect("opensearch is not installed");
    let home = program.ancestors().nth(2).unwrap();
    std::fs::create_dir_all(home.join("plugins")).unwrap();
    let config = folder.join("config");
    std::fs::create_dir(&config).unwrap();
    let settings = format!(
        "discovery.type: single-node\nnetwork.host: 127.0.0.1\nhttp.port: {port}\ntransport.port: {}\n\
         path.data: {folder}/data\npath.logs: {folder}/logs\ncluster.routing.allocation.disk.threshold_enabled: false\n",
        port + 1,
        folder = folder.display(),
    );
    // Only the quick compiler, which halves the time of its start.
    let options = "-Xms384m\n-Xmx384m\n-XX:+UseSerialGC\n-XX:TieredStopAtLevel=1\n\
                   -Djava.io.tmpdir=${OPENSEARCH_TMPDIR}\n-javaagent:agent/opensearch-agent.jar\n";
    std::fs::write(config.join("opensearch.yml"), settings).unwrap();
    std::fs::write(config.join("jvm.options"), options).unwrap();
    std::fs::copy(home.join("config/log4j2.properties"), config.join("log4j2.properties")).unwrap();

    // It refuses to run as root, so it gets a namespace in which its user has another number.
    let mut command = Command::new("unshare");
    command.args(["--map-user=1000", "--map-group=1000"]).arg(&program);
    command.env("OPENSEARCH_PATH_CONF", config).env("OPENSEARCH_TMPDIR", folder);
    // The Java that conda-forge installs beside it.
    let java = home.join("../../lib/jvm");
    command.envs(java.is_dir().then_some(("OPENSEARCH_JAVA_HOME", java)));
    command
}
