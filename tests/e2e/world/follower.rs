//! A content user who follows the feed with one cursor through every fault.

use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail, ensure};
use jiff::Timestamp;
use lcc_model::{Change, ChangePage, Sha256};
use parking_lot::Mutex;
use reqwest::{Method, RequestBuilder, StatusCode};
use tokio_util::task::AbortOnDropHandle;

use super::{Cache, until};

/// A task that reads the feed, and notes a fault if a version of a page comes twice. An
/// [`super::Oracle`] never sends one twice, so the cache must have lost it in between.
pub struct Follower {
    state: Arc<Mutex<State>>,
    _following: AbortOnDropHandle<()>,
}

struct State {
    feed: RequestBuilder,
    replica: Replica,
    fault: Option<String>,
}

/// The documents as one reader of the feed knows them.
#[derive(Default)]
struct Replica {
    cursor: Option<String>,
    live: BTreeMap<String, (Sha256, Timestamp)>,
    ever_seen: HashSet<(String, Sha256)>,
    expects_moves: bool,
}

impl Follower {
    pub fn start(cache: &Cache) -> Self {
        let state = Arc::new(Mutex::new(State {
            feed: feed(cache),
            replica: Replica::default(),
            fault: None,
        }));
        Self { _following: AbortOnDropHandle::new(tokio::spawn(follow(state.clone()))), state }
    }

    /// Allows a page's latest version to come again, as it does from a provider's new sub-cache.
    pub fn expect_moves(&self) {
        self.state.lock().replica.expects_moves = true;
    }

    /// Follows `cache` from now on. Call it after a restart, which may have changed the port.
    pub fn reconnect(&self, cache: &Cache) {
        self.state.lock().feed = feed(cache);
    }

    /// Waits until it has caught up with an idle cache, and compares it with a new reader.
    pub async fn agrees_with(&self, cache: &Cache) -> Result<()> {
        until("the follower has caught up", async || {
            let cursor = self.state.lock().replica.cursor.clone();
            let rest = read(feed(cache), cursor, 0).await;
            matches!(rest, Ok(page) if page.changes.is_empty()) || self.state.lock().fault.is_some()
        })
        .await;
        let mut fresh = Replica::default();
        for change in cache.changes().await {
            fresh.apply(change)?;
        }

        let state = self.state.lock();
        if let Some(fault) = &state.fault {
            bail!("{fault}");
        }
        // During a move both sub-caches announce the same version, each with its own time.
        let known = |replica: &Replica| -> BTreeSet<_> {
            let timed = |time| (!state.replica.expects_moves).then_some(time);
            replica
                .live
                .iter()
                .map(|(url, (hash, time))| (url.clone(), *hash, timed(*time)))
                .collect()
        };
        let differences = &known(&state.replica) ^ &known(&fresh);
        ensure!(differences.is_empty(), "the follower and a new reader disagree: {differences:?}");
        Ok(())
    }
}

impl Replica {
    fn apply(&mut self, change: Change) -> Result<()> {
        match change {
            Change::Delete(removal) => drop(self.live.remove(removal.url.as_str())),
            Change::Put(document) => {
                let url = document.url.to_string();
                let is_new = self.ever_seen.insert((url.clone(), document.sha256));
                let is_latest =
                    self.live.get(&url).is_some_and(|(sha256, _)| *sha256 == document.sha256);
                ensure!(
                    is_new || (is_latest && self.expects_moves),
                    "a change to {url} was seen, then lost, and then made again"
                );
                self.live.insert(url, (document.sha256, document.changed_at));
            }
        }
        Ok(())
    }
}

fn feed(cache: &Cache) -> RequestBuilder {
    cache.request(Method::GET, "/v1/changes")
}

async fn read(
    feed: RequestBuilder,
    since: Option<String>,
    wait: u8,
) -> reqwest::Result<ChangePage> {
    let request = feed.query(&[("since", since), ("wait", Some(wait.to_string()))]);
    request.send().await?.error_for_status()?.json().await
}

async fn follow(state: Arc<Mutex<State>>) {
    let fault = loop {
        let (feed, cursor) = {
            let state = state.lock();
            (state.feed.try_clone().unwrap(), state.replica.cursor.clone())
        };
        match read(feed, cursor, 10).await {
            Ok(page) => {
                let replica = &mut state.lock().replica;
                replica.cursor = Some(page.cursor);
                if let Err(fault) = page.changes.into_iter().try_for_each(|c| replica.apply(c)) {
                    break fault.to_string();
                }
            }
            Err(error) if error.status() == Some(StatusCode::GONE) => {
                break "the feed has lost changes that the follower had seen".into();
            }
            Err(_) => tokio::time::sleep(Duration::from_millis(10)).await,
        }
    };
    state.lock().fault = Some(fault);
}
