//! Committing what came of fetches. Documents, their feed positions and the queue change together.

use std::collections::BTreeSet;

use jiff::Timestamp;
use lcc_model::{
    ContentType, Digests, Entry, Refusal, ResponseHead, Update, UrlError, Validators, VersionLimit,
};

use crate::content::blob_plan::BlobPlan;
use crate::working_set::edit::{Announce, Put, UrlEdit};
use crate::working_set::load::{WorkingSet, ask_for_urls};
use crate::working_set::url_state::{QueueKey, QueueRow, ResponseMeta, Version};
use crate::{Job, MoveState, QueueTx, Result};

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

impl QueueTx<'_, '_> {
    /// Records the outcomes of fetches, for any number of providers. Call it at most once in a
    /// transaction, after [`Self::record_packs`] for the new bodies. `versions` is how many are
    /// kept for a provider that has no limit of its own.
    pub fn commit_fetches(
        &mut self,
        fetches: &[(&Job, &Outcome)],
        versions: VersionLimit,
    ) -> Result<()> {
        let bodies = fetches.iter().filter_map(|(_, outcome)| match outcome {
            Outcome::Store(version) => Some(version.digests.sha256),
            _ => None,
        });
        let read_blobs = BlobPlan::ask(self.0, bodies)?;
        let read_urls =
            ask_for_urls(self.0.db, fetches.iter().map(|(job, _)| job.url_id).collect())?;
        let providers: BTreeSet<_> = fetches.iter().map(|(job, _)| job.provider).collect();
        let mut set = WorkingSet::begin(self.0, &Vec::from_iter(providers))?;
        let indexes = set.load_found(self.0.db, read_urls()?)?;
        set.effects.blobs = read_blobs()?;
        set.effects.default_versions = versions;

        for (job, outcome) in fetches {
            if let Some(index) = indexes.get(&job.url_id) {
                set.edit(*index).commit_fetch(job, outcome);
            }
        }
        set.finish(self.0)
    }
}

/// The decisions, which are pure.
impl UrlEdit<'_> {
    pub(crate) fn commit_fetch(&mut self, job: &Job, outcome: &Outcome) {
        if self.provider.moving == MoveState::Frozen {
            // Its row moves with the provider, and is fetched at its new home.
            return;
        }
        self.cause = Some(job.set);
        // Without its row, the URL was removed during the fetch, and the removal wins.
        let Some(row) = self.state.rows.iter().find(|row| row.key.place == job.place).cloned()
        else {
            return;
        };
        if row.merges == job.merges {
            self.dequeue(&row);
            self.conclude(job, row, outcome);
            return;
        }
        // A notice came during the fetch, so the row stays for one more.
        self.provider.queue_changed = true;
        if let Outcome::Store(version) = outcome
            && row.mime == job.mime
        {
            let fate = self.store(job, &row, version);
            if fate == BodyFate::Stored {
                self.dequeue(&row);
                self.enqueue(QueueRow { arriving: false, repair: false, ..row });
            }
        }
    }

    /// Acts on the outcome for a row that has just left the queue.
    fn conclude(&mut self, job: &Job, row: QueueRow, outcome: &Outcome) {
        let (now, set) = (self.effects.now, row.set);
        let old =
            self.state.document_for(&row).map(|old| (old.head.mime.clone(), old.version.lost));
        match outcome {
            Outcome::Store(version) => match self.store(job, &row, version) {
                BodyFate::Stored => {
                    self.provider.activity.count_fetch(row.noticed_at, now, version.digests.size)
                }
                BodyFate::Excluded => {}
                BodyFate::Refused(refusal) => self.report_job(job, refusal),
                BodyFate::BytesGone => return self.enqueue(row),
            },
            Outcome::Unchanged => {
                match self.state.document_for(&row).filter(|old| !old.version.lost) {
                    Some(old) => {
                        let (mime, version) =
                            (&old.head.mime.clone(), revalidated(job, &old.version, now));
                        self.put(Put {
                            mime,
                            version,
                            response: None,
                            set,
                            announce: announcement(&row),
                        });
                        self.provider.activity.count_fetch(row.noticed_at, now, 0);
                    }
                    None => return self.enqueue(row),
                }
            }
            Outcome::Retry(retry) => return self.retry(row, retry),
            Outcome::GiveUp(refusal) | Outcome::Remove(refusal) => {
                if let Some((mime, lost)) = &old
                    && (*lost || matches!(outcome, Outcome::Remove(_)))
                {
                    self.remove(mime);
                }
                self.report_job(job, refusal.clone());
            }
        }
        // The row is gone for good, so a copy that stays takes over the set that listed it.
        if let Some((mime, _)) = old {
            self.confirm(&mime, set);
        }
    }

    /// Makes a fetched body its document's current version.
    fn store(&mut self, job: &Job, row: &QueueRow, fetched: &FetchedVersion) -> BodyFate {
        let mime = job.mime.as_ref().unwrap_or(&fetched.content_type.mime);
        if row.excludes(mime) {
            return BodyFate::Excluded;
        }
        let old = self.state.document(mime).map(|old| &old.version);
        // The view that the response types has a new type: to readers, it is another document.
        let retyped = (self.state.documents.iter())
            .find(|it| job.mime.is_none() && !it.version.declared && it.head.mime != *mime);
        let freed = old.into_iter().chain(retyped.map(|it| &it.version)).map(|it| it.digests.size);
        if let Err(refusal) =
            self.provider.check_space(fetched.digests.size.saturating_sub(freed.sum()))
        {
            return BodyFate::Refused(refusal);
        }
        let Some(blob) = self.effects.blobs.acquire(&fetched.digests) else {
            return BodyFate::BytesGone;
        };

        let now = self.effects.now;
        let same_bytes = old.filter(|old| old.blob == blob);
        let mut update = job.update.clone();
        if let Some(old) = same_bytes.filter(|_| update.fingerprint.is_empty()) {
            update.fingerprint = old.update.fingerprint;
        }
        let modified_at = job.update.fingerprint.mtime.or(fetched.modified).unwrap_or(now);
        let version = Version {
            blob,
            digests: fetched.digests,
            lost: false,
            declared: job.mime.is_some() || old.is_some_and(|old| old.declared),
            update,
            served: ResponseMeta {
                charset: fetched.content_type.charset.clone(),
                noindex: fetched.noindex,
                validators: fetched.validators.clone(),
                modified_at: same_bytes.map_or(modified_at, |old| old.served.modified_at),
                fetched_at: now,
            },
        };
        let (retyped, response) =
            (retyped.map(|it| it.head.mime.clone()), fetched.response.as_ref());
        self.put(Put { mime, version, response, set: row.set, announce: announcement(row) });
        if let Some(retyped) = retyped {
            self.remove(&retyped);
        }
        BodyFate::Stored
    }

    fn retry(&mut self, row: QueueRow, retry: &Retry) {
        let (due, place) = (retry.due.unwrap_or_default(), self.provider.counters.last_place + 1);
        self.provider.activity.failed += 1;
        self.enqueue(QueueRow {
            key: QueueKey { due, place, ..row.key },
            attempts: retry.attempts,
            failed_at: retry.failed_at,
            failure: Some(retry.reason.clone()),
            ..row
        });
    }

    fn report_job(&mut self, job: &Job, refusal: Refusal) {
        let entry = Entry::of_update(&job.url, job.mime.as_ref(), &job.update);
        self.provider.activity.failed += 1;
        self.provider.report(UrlError { url: job.url.to_string(), refusal, entry });
    }
}

/// A version after a 304: the same bytes and fingerprint, with the notice's attributes.
fn revalidated(job: &Job, old: &Version, now: Timestamp) -> Version {
    Version {
        update: Update { fingerprint: old.update.fingerprint, ..job.update.clone() },
        declared: old.declared || job.mime.is_some(),
        served: ResponseMeta { fetched_at: now, ..old.served.clone() },
        ..*old
    }
}

/// A repaired document is announced even if it looks the same: readers may have failed to get it.
fn announcement(row: &QueueRow) -> Announce {
    if row.repair { Announce::Always } else { Announce::IfChanged }
}
