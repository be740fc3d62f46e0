//! The loop of a pull: it reads the feed, downloads bodies, and has each page applied to the
//! folder.

use std::{net::SocketAddr, path::PathBuf, time::Duration};

use lcc_capi::internal::{Paging, Traffic};
use lcc_capi::{Client, Error as CacheError, Selection};
use lcc_io::{Backoff, try_unblock};
use lcc_model::{ChangePage, Sha256, text::printable, units};
use lcc_peers::{Downloader, PeerOptions, Peers, ServedBy};
use serde::Serialize;
use tokio::time::{Instant, sleep, sleep_until};

use crate::batch::{BATCH_SIZE, Batch, PageEnd};

use crate::replica::{FileCounts, Hook, PreparedBatch, Replica};
use crate::worker::Worker;
use crate::{Error, hook, overlap, state::Position};

/// How long a request waits for a change. Only the next one shows whether the token's rights have
/// changed.
const LONG_POLL: Duration = Duration::from_secs(5);
/// How often `--follow` deletes the removed files that it has kept in case they were only renamed.
const KEEP_REMOVED: Duration = Duration::from_secs(60);
const RETRY: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(15));

/// What the user chooses about a pull.
#[derive(Debug, Clone, Default)]
pub struct PullOptions {
    /// The documents to keep. If this differs from the last run's selection, the documents that it
    /// leaves out are removed.
    pub selection: Selection,
    /// Whether to compare every file with the feed first, and put back those that differ.
    pub verify: bool,
    /// Whether to follow a feed even if that empties the folder.
    pub force: bool,
    /// A shell command to run after each batch. `LCC_CHANGED` and `LCC_REMOVED` name files that
    /// list absolute paths, each ended by NUL; `LCC_DIR` is the folder.
    pub exec: Option<String>,
    /// How to share downloads with other readers. `None` asks only the cache.
    pub peers: Option<PeerOptions>,
}

/// What a pull has done since it was opened.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Tally {
    pub written: u64,
    pub removed: u64,
    /// How many bodies were downloaded. A body that was already on this disk is not counted.
    pub downloads: u64,
    /// The size of those bodies, however they travelled.
    pub downloaded_bytes: u64,
    pub bytes_from_peers: u64,
    /// The bytes sent to the cache and received from it.
    #[serde(flatten)]
    pub traffic: Traffic,
    /// How many documents the folder has been given, and has not had removed. Only `verify` looks
    /// whether their files are still there.
    pub documents: u64,
}

/// A folder that is kept equal to the feed. It locks the folder against other pulls and mirrors.
///
/// Dropping it, even while it works, is as safe as a kill.
pub struct Pull {
    downloader: Downloader,
    worker: Worker,
    options: PullOptions,
    tally: Tally,
}

impl Pull {
    /// Opens and locks the folder, and joins the peers. It does not ask the cache yet.
    pub async fn open(
        folder: PathBuf,
        client: Client,
        options: PullOptions,
    ) -> Result<Self, Error> {
        let hook = if options.exec.is_some() { Hook::Present } else { Hook::Absent };
        let (rendition, verify) = (options.selection.rendition, options.verify);
        let opened = try_unblock(move || {
            let replica = Replica::open(&folder, hook)?;
            if !verify && replica.lacks_files()? {
                tracing::warn!("some pulled files are missing; `lcc pull --verify` puts them back");
            }
            replica.write(|state| state.hold_rendition(rendition)).map(|()| replica)
        });
        let replica = opened.await.map_err(|_| Error::crashed())??;
        let worker = Worker::start(replica)?;
        let replica = worker.replica.clone();
        let lookup = move |hashes: &[Sha256]| {
            replica.files_with(hashes).unwrap_or_else(|error| {
                tracing::warn!(%error, "cannot serve a peer");
                Vec::new()
            })
        };
        let peers = Peers::join_if(options.peers.as_ref(), &client, Box::new(lookup)).await?;
        Ok(Self {
            downloader: Downloader { client, peers },
            worker,
            options,
            tally: Tally::default(),
        })
    }

    /// The address at which this pull serves its peers, if it has any.
    pub fn peer_address(&self) -> Option<SocketAddr> {
        self.downloader.peers.as_ref().map(|peers| peers.address)
    }

    pub fn tally(&self) -> Tally {
        Tally { traffic: self.downloader.client.traffic(), ..self.tally }
    }

    /// Reads to the end of the feed.
    pub async fn catch_up(&mut self, progress: impl Fn(&Tally) + Sync) -> Result<Tally, Error> {
        self.read_feed(Duration::ZERO, &progress).await?;
        if let Some(peers) = &self.downloader.peers {
            peers.linger().await;
        }
        self.delete_removed().await?;
        Ok(self.tally())
    }

    /// Applies changes as they come. Returns only with an error that waiting won't cure.
    pub async fn follow(&mut self, progress: impl Fn(&Tally) + Sync) -> Error {
        let (mut failures, mut deleted_at) = (0_u32, Instant::now());
        loop {
            let (start, before) = (Instant::now(), self.tally);
            if deleted_at.elapsed() > KEEP_REMOVED {
                if let Err(error) = self.delete_removed().await {
                    return error;
                }
                deleted_at = start;
            }
            let Err(error) = self.read_feed(LONG_POLL, &progress).await else {
                failures = 0;
                // A cache that is shutting down answers at once, and must not be asked in a spin.
                if self.tally == before {
                    sleep_until(start + RETRY.first).await;
                }
                continue;
            };
            failures = failures.saturating_add(1);
            let Some(delay) = retry_delay(&error, RETRY.after(failures)) else { return error };
            let (reason, pause) = (error.to_string(), units::duration(delay));
            tracing::warn!("{}; trying again in {pause}", printable(&reason));
            sleep(delay).await;
        }
    }

    /// Reads to the end of the feed, first waiting up to `wait` if there is nothing to read.
    async fn read_feed(
        &mut self,
        mut wait: Duration,
        progress: &(impl Fn(&Tally) + Sync),
    ) -> Result<(), Error> {
        self.run_step(Replica::finish_pending, progress).await?;
        let Position { selection, cursor, sweep, .. } = self.position().await?;
        if self.options.verify || selection != self.options.selection || (sweep && cursor.is_none())
        {
            self.restart().await?;
            self.options.verify = false;
        }
        let mut restarted = false;
        loop {
            let position = self.position().await?;
            let since = position.cursor.as_deref();
            // A sweep is due at the end of the feed, and must not wait for the next change.
            let long_poll = if position.sweep { Duration::ZERO } else { std::mem::take(&mut wait) };
            let paging = Paging { since, limit: BATCH_SIZE, wait: long_poll };
            let page = match self.downloader.client.changes(&position.selection, paging).await {
                Err(CacheError::CursorExpired { detail }) if !restarted => {
                    tracing::info!("reading the feed from its start: {}", printable(&detail));
                    restarted = true;
                    self.restart().await?;
                    continue;
                }
                page => page?,
            };
            if since.is_some() && page.scope.is_some() && page.scope != position.scope {
                if position.scope.is_some() {
                    tracing::info!(
                        "reading the feed from its start: the token is for other providers now"
                    );
                }
                self.restart().await?;
                continue;
            }
            let (more, moved) = (page.more, since != Some(&page.cursor));
            if moved || !page.changes.is_empty() {
                self.apply(page, progress).await?;
            }
            if !more && self.position().await?.pass == position.pass {
                return if position.sweep {
                    self.run_step(Replica::sweep, progress).await
                } else {
                    Ok(())
                };
            }
        }
    }

    /// Applies one page: in one batch, or in as many as a small disk needs.
    async fn apply(
        &mut self,
        page: ChangePage,
        progress: &(impl Fn(&Tally) + Sync),
    ) -> Result<(), Error> {
        let end = PageEnd::of(&page);
        let (mut rest, pass) = (Batch::of(page.changes), self.position().await?.pass);
        let mut has_looked_ahead = false;
        // A batch may find that the feed has to be read from its start.
        while self.position().await?.pass == pass {
            let page = rest.clone();
            let mut prepared = self.worker.run(|replica| replica.prepare(page)).await?;
            // If that does not help, the download fails with the disk's own error.
            if prepared.lacks_room && !std::mem::replace(&mut has_looked_ahead, true) {
                self.remove_ahead(&rest, end.cursor.clone(), progress).await?;
                continue;
            }
            rest = std::mem::take(&mut prepared.rest);
            if rest.arrivals.is_empty() {
                return self.apply_batch(prepared, Some(end), progress).await;
            }
            self.apply_batch(prepared, None, progress).await?;
        }
        Ok(())
    }

    /// Makes room: applies the removals of `page` and of all later ones now, and a due sweep. The
    /// stored cursor stays where it is.
    async fn remove_ahead(
        &mut self,
        page: &Batch,
        mut cursor: String,
        progress: &(impl Fn(&Tally) + Sync),
    ) -> Result<(), Error> {
        let Position { selection, sweep, .. } = self.position().await?;
        self.apply_batch(PreparedBatch::removals_of(page), None, progress).await?;
        let mut has_more = true;
        while has_more {
            let paging = Paging { since: Some(&cursor), limit: BATCH_SIZE, wait: Duration::ZERO };
            let page = self.downloader.client.changes(&selection, paging).await?;
            (cursor, has_more) = (page.cursor, page.more);
            let removals = PreparedBatch::removals_of(&Batch::of(page.changes));
            self.apply_batch(removals, None, progress).await?;
        }
        if sweep { self.run_step(Replica::remove_unlisted, progress).await } else { Ok(()) }
    }

    /// Downloads the bodies that a batch needs, commits it, and changes the folder.
    async fn apply_batch(
        &mut self,
        mut prepared: PreparedBatch,
        end: Option<PageEnd>,
        progress: &(impl Fn(&Tally) + Sync),
    ) -> Result<(), Error> {
        let arrived = |size, served_by| {
            if served_by == ServedBy::Peer {
                self.tally.bytes_from_peers += size;
            }
            self.tally.downloads += 1;
            self.tally.downloaded_bytes += size;
            progress(&self.tally);
        };
        let downloads = std::mem::take(&mut prepared.downloads);
        let gone = self.downloader.download(downloads, arrived).await?;
        self.worker.run(move |replica| replica.commit(prepared, &gone, end)).await?;
        self.run_step(Replica::finish_pending, progress).await
    }

    /// Runs a step that changes the folder, reports the progress, and runs the hook.
    async fn run_step(
        &mut self,
        step: fn(&Replica) -> Result<FileCounts, Error>,
        progress: &(impl Fn(&Tally) + Sync),
    ) -> Result<(), Error> {
        let counted =
            move |replica: &Replica| Ok((step(replica)?, replica.read(|state| state.count())?));
        let (done, documents) = self.worker.run(counted).await?;
        self.tally.written += done.written;
        self.tally.removed += done.removed;
        self.tally.documents = documents;
        progress(&self.tally);
        match &self.options.exec {
            Some(command) => hook::run(command, &self.worker).await,
            None => Ok(()),
        }
    }

    async fn delete_removed(&self) -> Result<(), Error> {
        self.worker.run(|replica| Ok(replica.staging.delete_removed()?)).await
    }

    async fn position(&self) -> Result<Position, Error> {
        self.worker.run(|replica| replica.read(|state| state.position())).await
    }

    /// Begins a new pass over the whole feed, with the selection of this run, unless that would empty
    /// the folder.
    async fn restart(&self) -> Result<(), Error> {
        let selection = self.options.selection.clone();
        let last = self.position().await?;
        let look = |replica: &Replica| replica.read(|state| Ok((state.sample()?, state.count()?)));
        let (sample, documents) = self.worker.run(look).await?;
        if !self.options.force && !sample.is_empty() {
            let urls = Vec::from_iter(sample.into_iter().map(|record| record.url));
            overlap::check(&self.downloader.client, &selection, &last, &urls, documents).await?;
        }
        let mut position = Position { selection, ..last };
        position.restart();
        self.worker.run(move |replica| replica.write(|state| state.set_position(&position))).await
    }
}

/// How long [`Pull::follow`] waits after `error`, or `None` if waiting would not help.
fn retry_delay(error: &Error, backoff: Duration) -> Option<Duration> {
    match error {
        Error::Cache(error) => error.retry_delay(backoff),
        // A cache that is being rebuilt may yet get the folder's sites.
        Error::Hook(_) | Error::OtherSites(_) | Error::FewerPages { .. } => Some(backoff),
        _ => None,
    }
}
