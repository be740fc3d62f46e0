//! Recording what came of fetches: document, feed position and queue change together.

use jiff::Timestamp;
use lcc_model::{ContentType, Digests, Entry, Refusal, ResponseHead, UrlError, Validators};
use lcc_packs::StagedRecords;

use crate::content::blob_writes::acquire_blob;
use crate::documents::write::Announce;
use crate::queue::views::{QueueKey, QueueRow, ResponseMeta, StoredDocument};
use crate::{Job, MoveState, ProviderTx, Result};

/// What a fetch means for its document and its row in the queue.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Outcome {
    /// Store this body.
    Store(FetchedVersion),
    /// The site answered 304.
    Unchanged,
    /// Send it to the back of the queue.
    Retry(Retry),
    /// Report it, and keep the stored copy.
    GiveUp(Refusal),
    /// Report it, and remove the document.
    Remove(Refusal),
}

/// A body that was fetched.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FetchedVersion {
    pub digests: Digests,
    pub content_type: ContentType,
    pub validators: Validators,
    pub modified: Option<Timestamp>,
    pub noindex: bool,
    /// `None` if the robot did not pass it on.
    pub response: Option<ResponseHead>,
}

/// When a failed fetch is to be tried again, and why it failed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Retry {
    /// `None` if it waits only for its origin.
    pub due: Option<Timestamp>,
    pub attempts: u32,
    pub failed_at: Option<Timestamp>,
    pub reason: String,
}

impl ProviderTx<'_, '_> {
    /// Records one outcome. A new body must be in `staged`, which the transaction has recorded.
    pub fn commit_fetch(
        &mut self,
        job: &Job,
        outcome: &Outcome,
        staged: &StagedRecords,
    ) -> Result<()> {
        if self.moving == MoveState::Frozen {
            // Its row moves with the provider, and is fetched at its new home.
            return Ok(());
        }
        self.cause = Some(job.set);
        let mut rows = QueueRow::of(self.tx.db, self.id, &job.url)?;
        self.complete_windows(&mut rows);
        // Without its row, the URL was removed during the fetch, and the removal wins.
        let Some(row) = rows.iter().find(|row| row.key.place == job.place) else { return Ok(()) };
        let documents = StoredDocument::of(self.tx.db, self.id, &job.url)?;
        let old = documents.iter().find(|stored| stored.answers_to(row.mime.as_ref()));

        if row.merges != job.merges {
            // A notice came during the fetch, so the row stays for one more.
            self.queue_changed = true;
            if let Outcome::Store(version) = outcome
                && row.mime == job.mime
            {
                let fate = self.store(job, row, &documents, version, staged)?;
                if fate == BodyFate::Stored {
                    self.dequeue(row)?;
                    self.enqueue(QueueRow { arriving: false, repair: false, ..row.clone() })?;
                }
            }
            return Ok(());
        }

        self.dequeue(row)?;
        match outcome {
            Outcome::Store(version) => match self.store(job, row, &documents, version, staged)? {
                BodyFate::Stored => {
                    self.activity.count_fetch(row.noticed_at, self.tx.now, version.digests.size)
                }
                BodyFate::Excluded => {}
                BodyFate::Refused(refusal) => self.report_job(job, &refusal)?,
                BodyFate::BytesGone => self.enqueue(row.clone())?,
            },
            Outcome::Unchanged => match old.filter(|old| !old.lost) {
                Some(old) => {
                    self.put(Some(old), &self.revalidated(job, row, old), announcement(row))?;
                    self.activity.count_fetch(row.noticed_at, self.tx.now, 0);
                }
                None => self.enqueue(row.clone())?,
            },
            Outcome::Retry(retry) => self.retry(row, retry)?,
            Outcome::GiveUp(refusal) | Outcome::Remove(refusal) => {
                let removes = matches!(outcome, Outcome::Remove(_));
                if let Some(old) = old
                    && (removes || old.lost)
                {
                    self.remove(old)?;
                }
                self.report_job(job, refusal)?;
            }
        }
        Ok(())
    }

    /// Makes a fetched body its document's current version.
    fn store(
        &mut self,
        job: &Job,
        row: &QueueRow,
        documents: &[StoredDocument],
        version: &FetchedVersion,
        staged: &StagedRecords,
    ) -> Result<BodyFate> {
        let mime = job.mime.as_ref().unwrap_or(&version.content_type.mime);
        if row.excludes(mime) {
            return Ok(BodyFate::Excluded);
        }
        let old = documents.iter().find(|stored| stored.mime == *mime);
        // The view that the response types has a new type: to readers, it is another document.
        let retyped = (documents.iter())
            .find(|stored| job.mime.is_none() && !stored.declared && stored.mime != *mime);
        let freed: u64 = old.iter().chain(&retyped).map(|stored| stored.digests.size).sum();
        if let Err(refusal) = self.check_space(version.digests.size.saturating_sub(freed)) {
            return Ok(BodyFate::Refused(refusal));
        }
        let Some(blob) = acquire_blob(self.tx, &version.digests, staged)? else {
            return Ok(BodyFate::BytesGone);
        };

        let now = self.tx.now;
        let same_bytes = old.filter(|old| old.blob == blob);
        let mut update = job.update.clone();
        if let Some(old) = same_bytes.filter(|_| update.fingerprint.is_empty()) {
            update.fingerprint = old.update.fingerprint;
        }
        let modified_at = job.update.fingerprint.mtime.or(version.modified).unwrap_or(now);
        let new = StoredDocument {
            url: job.url.clone(),
            update,
            position: 0,
            mime: mime.clone(),
            declared: job.mime.is_some() || old.is_some_and(|old| old.declared),
            blob,
            digests: version.digests,
            lost: false,
            served: ResponseMeta {
                charset: version.content_type.charset.clone(),
                noindex: version.noindex,
                validators: version.validators.clone(),
                modified_at: same_bytes.map_or(modified_at, |old| old.served.modified_at),
                fetched_at: now,
            },
            set: old.map_or(row.set, |old| old.set.max(row.set)),
            confirmed_at: old.map_or(now, |old| old.confirmed_at),
        };
        self.put(old, &new, announcement(row))?;
        if let Some(retyped) = retyped {
            self.remove(retyped)?;
        }
        Ok(BodyFate::Stored)
    }

    /// The document after a 304: the same bytes and fingerprint, with the notice's attributes.
    fn revalidated(&self, job: &Job, row: &QueueRow, old: &StoredDocument) -> StoredDocument {
        let mut new =
            StoredDocument { update: job.update.clone(), set: old.set.max(row.set), ..old.clone() };
        new.update.fingerprint = old.update.fingerprint;
        new.declared |= job.mime.is_some();
        new.served.fetched_at = self.tx.now;
        new
    }

    fn retry(&mut self, row: &QueueRow, retry: &Retry) -> Result<()> {
        let (due, place) = (retry.due.unwrap_or_default(), self.counters.last_place + 1);
        self.activity.failed += 1;
        self.enqueue(QueueRow {
            key: QueueKey { due, place, ..row.key },
            attempts: retry.attempts,
            failed_at: retry.failed_at,
            failure: Some(retry.reason.clone()),
            ..row.clone()
        })
    }

    fn report_job(&mut self, job: &Job, refusal: &Refusal) -> Result<()> {
        let entry = Entry::of_update(&job.url, job.mime.as_ref(), &job.update);
        self.activity.failed += 1;
        self.report(&UrlError { url: job.url.to_string(), refusal: refusal.clone(), entry })
    }
}

/// What became of a fetched body.
#[derive(PartialEq, Eq)]
enum BodyFate {
    Stored,
    /// Its view was removed before its type was known.
    Excluded,
    Refused(Refusal),
    /// It was not packed because the store had it, and compaction has taken it since.
    BytesGone,
}

/// A repaired document is announced even if it looks the same: readers may have failed to get it.
fn announcement(row: &QueueRow) -> Announce {
    if row.repair { Announce::Always } else { Announce::IfChanged }
}
