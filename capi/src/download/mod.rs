//! Downloads bodies into files, moving as few bytes as it can.
//!
//! Small bodies come many to a request in a [`batch`], and large ones come [`alone`]. Where a delta
//! fails for any reason, the whole body is fetched. [`want`] describes each body, and [`files`] has
//! the blocking work.

mod alone;
mod batch;
mod files;
mod want;

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use futures_util::{StreamExt, stream};

use lcc_io::{At, files::follow_links, unblock};
use lcc_model::Sha256;

use crate::{Client, Error};
use want::Outcome;
pub use want::{Base, Want};

const BATCHES_AT_ONCE: usize = 3;
const ALONE_AT_ONCE: usize = 12;

impl Client {
    /// Writes each body to its file and checks it, without syncing it, and calls `arrived` for it.
    /// Returns the hashes that the cache no longer has. The file of a body that has not arrived may
    /// hold anything.
    #[doc(hidden)]
    pub async fn download(
        &self,
        wants: Vec<Want>,
        mut arrived: impl FnMut(&Want),
    ) -> Result<Vec<Sha256>, Error> {
        let (mut gone, (batches, mut rest)) = (Vec::new(), batch::divide(wants));
        let mut note = |rest: &mut Vec<Want>, (want, outcome): (Want, Outcome)| match outcome {
            Outcome::Written => arrived(&want),
            Outcome::Gone => gone.push(want.sha256),
            Outcome::Alone => rest.push(want),
        };
        let fetch = |wants| batch::fetch(self, wants);
        let done = |outcomes: Vec<_>| outcomes.into_iter().for_each(|it| note(&mut rest, it));
        run_all(batches, BATCHES_AT_ONCE, fetch, done).await?;
        let fetch = |want| alone::fetch(self, want);
        run_all(rest, ALONE_AT_ONCE, fetch, |outcome| note(&mut Vec::new(), outcome)).await?;
        Ok(gone)
    }

    /// Makes the file at `path` hold the body with this hash and size. If the file holds an earlier
    /// version, only a delta travels. The file is replaced in one step, and keeps its mode. If
    /// `path` is a link, that stays, and the file that it leads to is updated.
    ///
    /// Returns `false` if the cache no longer has the body. After that, or after an error, the file
    /// is as it was.
    pub async fn update_file(&self, path: &Path, sha256: Sha256, size: u64) -> Result<bool, Error> {
        let path = path.to_owned();
        let (held, path) =
            unblock(move || follow_links(&path).map(|file| (files::hash(&file), file))).await?;
        if held == Some(sha256) {
            return Ok(true);
        }
        let beside = path.clone();
        let draft = unblock(move || files::draft_beside(&beside)).await?;
        let base = held.map(|sha256| Base { path: path.clone(), sha256 });
        let want = Want { sha256, size, to: draft.path().into(), base };
        let gone = self.download(vec![want], |_| {}).await?;
        if !gone.is_empty() {
            return Ok(false);
        }
        unblock(move || {
            files::copy_mode(&path, draft.as_file())?;
            draft.as_file().sync_all().at("use", &path)?;
            draft.persist(&path).at("use", &path)?;
            Ok(true)
        })
        .await
    }
}

/// Runs `jobs`, up to `at_once` at a time, and gives each result to `done`. After a failure no job
/// is begun, but those under way are awaited, so that no late write can disturb the next attempt.
async fn run_all<Job: Clone, T, F: Future<Output = Result<T, Error>>>(
    jobs: Vec<Job>,
    at_once: usize,
    run: impl Fn(Job) -> F,
    mut done: impl FnMut(T),
) -> Result<(), Error> {
    let (failed, mut failure) = (AtomicBool::new(false), None);
    // Among thousands of requests, one may meet a connection that is just closing.
    let with_retry = |job: Job| async {
        match run(job.clone()).await {
            Err(Error::TryLater { retry_after: None, .. }) => run(job).await,
            outcome => outcome,
        }
    };
    let mut running = stream::iter(jobs)
        .take_while(|_| std::future::ready(!failed.load(Relaxed)))
        .map(with_retry)
        .buffer_unordered(at_once);
    while let Some(outcome) = running.next().await {
        match outcome {
            Ok(result) => done(result),
            Err(error) => {
                failed.store(true, Relaxed);
                failure.get_or_insert(error);
            }
        }
    }
    failure.map_or(Ok(()), Err)
}
