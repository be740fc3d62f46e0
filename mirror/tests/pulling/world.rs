//! A mock cache, and a folder to pull into.

use std::collections::{BTreeMap, HashMap};
use std::{fs, path::PathBuf, sync::Arc};

use axum::extract::{Path, Query, State};
use axum::{Json, Router, http::StatusCode, routing::get};
use jiff::Timestamp;
use lcc_capi::Client;
use lcc_mirror::{Error, Options, Pull, Tally};
use lcc_model::{Change, ChangePage, Digests, Document, ProviderId, Removal, Sha256};
use parking_lot::Mutex;
use tempfile::TempDir;

/// Small, so that most pulls take several batches.
const PAGE: usize = 4;

#[derive(Default)]
pub struct Cache {
    /// Each document's latest change, by position, with its provider and URL.
    feed: BTreeMap<usize, ((i64, String), Change)>,
    position: usize,
    epoch: usize,
    pub content: HashMap<Sha256, Vec<u8>>,
    /// How many more requests for the feed get a 503.
    pub refusals: usize,
}

type Shared = Arc<Mutex<Cache>>;

async fn changes(
    State(cache): State<Shared>,
    Query(query): Query<HashMap<String, String>>,
) -> Result<Json<ChangePage>, StatusCode> {
    let mut cache = cache.lock();
    if let Some(fewer) = cache.refusals.checked_sub(1) {
        cache.refusals = fewer;
        return Err(StatusCode::SERVICE_UNAVAILABLE);
    }
    let epoch = format!("{}-", cache.epoch);
    let since = query.get("since").map_or(Some("0"), |since| since.strip_prefix(&epoch));
    let since: usize = since.ok_or(StatusCode::GONE)?.parse().unwrap();
    let page: Vec<_> = cache.feed.range(since + 1..).take(PAGE).collect();
    let end = page.last().map_or(since, |(position, _)| **position);
    let prefix = query.get("prefix").map_or("", String::as_str);
    let selected = page.iter().filter(|(_, ((_, url), _))| url.starts_with(prefix));
    let changes = selected.map(|(_, (_, change))| change.clone()).collect();
    Ok(Json(ChangePage { changes, cursor: format!("{epoch}{end}"), more: page.len() == PAGE }))
}

async fn content(
    State(cache): State<Shared>,
    Path(hash): Path<Sha256>,
) -> Result<Vec<u8>, StatusCode> {
    cache.lock().content.get(&hash).cloned().ok_or(StatusCode::NOT_FOUND)
}

pub struct World {
    pub cache: Shared,
    pub dir: PathBuf,
    pub outside: TempDir,
    client: Client,
}

impl World {
    pub async fn start() -> Self {
        let (cache, outside) = (Shared::default(), tempfile::tempdir().unwrap());
        let routes = Router::new().route("/v1/changes", get(changes));
        let routes = routes.route("/v1/content/{hash}", get(content)).with_state(cache.clone());
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let client = Client::new(&listener.local_addr().unwrap().to_string(), None).unwrap();
        tokio::spawn(axum::serve(listener, routes).into_future());
        Self { cache, dir: outside.path().canonicalize().unwrap().join("pages"), outside, client }
    }

    /// Changes `http://h/PATH` of one provider. Without a body it is removed.
    pub fn change(&self, provider: i64, path: &str, body: Option<&str>) {
        let key = (provider, format!("http://h/{path}"));
        let (provider, url) = (ProviderId(provider), key.1.parse().unwrap());
        let (mime, changed_at) = ("text/html".parse().unwrap(), Timestamp::UNIX_EPOCH);
        let cache = &mut *self.cache.lock();
        let change = match body {
            None => Change::Delete(Removal { provider, url, mime, changed_at }),
            Some(body) => {
                let Digests { sha256, md5, size } = Digests::of(body.as_bytes());
                cache.content.insert(sha256, body.into());
                Change::Put(Document {
                    provider,
                    url,
                    mime,
                    size,
                    md5,
                    sha256,
                    changed_at,
                    charset: None,
                    browse_url: None,
                    subtype: None,
                    noindex: false,
                    modified_at: changed_at,
                    fetched_at: changed_at,
                    content: format!("/v1/content/{sha256}"),
                })
            }
        };
        cache.feed.retain(|_, (other, _)| *other != key);
        cache.position += 1;
        cache.feed.insert(cache.position, (key, change));
    }

    pub fn put(&self, path: &str, body: &str) {
        self.change(1, path, Some(body));
    }

    pub fn remove(&self, path: &str) {
        self.change(1, path, None);
    }

    /// Purges the tombstones, which expires every cursor.
    pub fn purge(&self) {
        let mut cache = self.cache.lock();
        cache.feed.retain(|_, (_, change)| matches!(change, Change::Put(_)));
        cache.epoch += 1;
    }

    pub async fn open(&self, options: Options) -> Result<Pull, Error> {
        Pull::open(self.dir.clone(), self.client.clone(), options).await
    }

    pub async fn pull_with(&self, options: Options) -> Result<Tally, Error> {
        self.open(options).await?.catch_up(|_| {}).await
    }

    pub async fn pull(&self) -> Tally {
        self.pull_with(Options::default()).await.unwrap()
    }

    /// `PATH=BODY` for each file of the host, sorted.
    pub fn files(&self) -> Vec<String> {
        let host = self.dir.join("h");
        let entries = walkdir::WalkDir::new(&host).sort_by_file_name().into_iter().flatten();
        let describe = |path: &std::path::Path| {
            let name = path.strip_prefix(&host).unwrap().display();
            format!("{name}={}", fs::read_to_string(path).unwrap())
        };
        entries
            .filter(|entry| entry.file_type().is_file())
            .map(|file| describe(file.path()))
            .collect()
    }

    pub fn bodies(&self) -> Vec<String> {
        let body = |file: &String| file.rsplit('=').next().unwrap().to_owned();
        let mut bodies: Vec<_> = self.files().iter().map(body).collect();
        bodies.sort();
        bodies
    }

    /// Saves a file as the user would.
    pub fn save(&self, path: &str, body: &str) {
        let path = self.dir.join("h").join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, body).unwrap();
    }
}
