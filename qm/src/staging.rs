//! Results between their arrival at the writer and their commit. They are gathered into groups, and
//! a group is *staged* once its bodies are durable. Groups are committed in the order of arrival.

use std::collections::HashSet;
use std::mem::take;
use std::time::{Duration, Instant};

use lcc_model::ProviderId;
use lcc_packs::StagedRecords;
use lcc_store::{Bodies, BodyWriter, Result};
use prometheus_client::metrics::counter::Counter;

use crate::multiplexer::Parcel;
use crate::scheduler::Conclusion;
use crate::uploader::{Upload, Uploader, stage};

/// How long after a failed upload the next may start.
const UPLOAD_RETRY: Duration = Duration::from_millis(500);
/// No upload starts while this many groups wait for their commit. The second is the one that was
/// uploaded during a commit that failed.
const MAX_STAGED: usize = 2;

/// Work for a provider that must not overtake the provider's results.
#[derive(Clone, Copy)]
pub enum FollowUp {
    /// Read more of its queue. Until its results are committed, that would find the same jobs.
    Load,
    YieldLease,
}

/// Results that are staged together.
#[derive(Default)]
struct Group {
    conclusions: Vec<Conclusion>,
    parcels: Vec<Parcel>,
    providers: HashSet<ProviderId>,
    follow_ups: Vec<(ProviderId, FollowUp)>,
}

impl Group {
    fn append(&mut self, later: Self) {
        self.conclusions.extend(later.conclusions);
        self.parcels.extend(later.parcels);
        self.providers.extend(later.providers);
        self.follow_ups.extend(later.follow_ups);
    }
}

/// Results whose bodies are durable.
pub struct StagedGroup {
    pub conclusions: Vec<Conclusion>,
    pub records: StagedRecords,
    /// They hold the locks of their own packs, and make fetching wait when commits are slow.
    _parcels: Vec<Parcel>,
}

/// Where a group's bodies are written.
enum Destination {
    /// Written by the writer's thread, since a pack's lock is held from the append to the commit.
    Folder(Bodies, BodyWriter),
    Bucket(Uploader),
}

/// The results that are not yet committed. The scheduler bounds their number, and the multiplexer
/// the size of their bodies.
pub struct Staging {
    destination: Destination,
    /// The results that have arrived since the last group was formed.
    pending: Group,
    /// The group whose parcels the uploader has.
    uploading: Option<Group>,
    /// Each is kept until its commit succeeds.
    staged: Vec<StagedGroup>,
    /// The follow-ups whose results are all staged or committed.
    due: Vec<(ProviderId, FollowUp)>,
    /// When the next upload may start, if the last one failed.
    retry_at: Option<Instant>,
    failures: Counter,
}

impl Staging {
    /// Without an `uploader`, bodies are written by the caller of [`Self::advance`].
    pub fn new(bodies: Bodies, uploader: Option<Uploader>, failures: Counter) -> Self {
        let destination = match uploader {
            Some(uploader) => Destination::Bucket(uploader),
            None => Destination::Folder(bodies.clone(), bodies.writer()),
        };
        Self {
            destination,
            pending: Group::default(),
            uploading: None,
            staged: Vec::new(),
            due: Vec::new(),
            retry_at: None,
            failures,
        }
    }

    pub fn push(&mut self, conclusion: Conclusion, parcel: Option<Parcel>) {
        self.pending.providers.insert(conclusion.ticket.provider);
        self.pending.conclusions.push(conclusion);
        self.pending.parcels.extend(parcel);
    }

    /// Holds `work` back until the results that the provider has so far are staged.
    pub fn push_follow_up(&mut self, provider: ProviderId, work: FollowUp) {
        let mut newest_first = std::iter::once(&mut self.pending).chain(&mut self.uploading);
        match newest_first.find(|group| group.providers.contains(&provider)) {
            Some(group) => group.follow_ups.push((provider, work)),
            None => self.due.push((provider, work)),
        }
    }

    /// Takes the follow-ups that may be done once the staged groups are committed.
    pub fn take_follow_ups(&mut self) -> Vec<(ProviderId, FollowUp)> {
        take(&mut self.due)
    }

    pub fn staged(&self) -> &[StagedGroup] {
        &self.staged
    }

    pub fn staged_mut(&mut self) -> &mut [StagedGroup] {
        &mut self.staged
    }

    /// Takes the results of the staged groups, after their commit.
    pub fn take_committed(&mut self) -> Vec<Conclusion> {
        self.staged.drain(..).flat_map(|group| group.conclusions).collect()
    }

    /// Drops every result. An upload that is under way is ignored when it ends.
    pub fn clear(&mut self) {
        (self.pending, self.uploading, self.staged, self.due) = Default::default();
    }

    /// True if results are pending, and nothing keeps them from being staged now.
    pub fn can_advance(&self) -> bool {
        let has_room = match &self.destination {
            Destination::Folder(..) => self.staged.is_empty(),
            Destination::Bucket(uploader) => {
                !uploader.is_busy()
                    && self.staged.len() < MAX_STAGED
                    && self.retry_at.is_none_or(|time| time <= Instant::now())
            }
        };
        has_room && !self.pending.conclusions.is_empty()
    }

    /// Takes an upload that has ended, and then stages the pending results or starts their upload.
    /// It never waits for a bucket, and a failed upload is no error: it is tried again.
    pub fn advance(&mut self) -> Result<()> {
        if let Destination::Bucket(uploader) = &mut self.destination
            && let Some(upload) = uploader.take_ended()
        {
            self.end_upload(upload);
        }
        if !self.can_advance() {
            return Ok(());
        }
        let records = match &mut self.destination {
            Destination::Folder(bodies, packer) => {
                stage(bodies, packer, &mut self.pending.parcels)?
            }
            Destination::Bucket(_) if self.pending.parcels.is_empty() => StagedRecords::default(),
            Destination::Bucket(uploader) => {
                uploader.start(take(&mut self.pending.parcels));
                self.uploading = Some(take(&mut self.pending));
                return Ok(());
            }
        };
        let group = take(&mut self.pending);
        self.mark_staged(group, records);
        Ok(())
    }

    /// Waits for the upload that is under way, if there is one. Returns whether there is then more
    /// to commit or to stage, which there is not after a failed upload.
    pub fn wait_for_progress(&mut self) -> bool {
        if let Destination::Bucket(uploader) = &mut self.destination
            && let Some(upload) = uploader.wait()
        {
            self.end_upload(upload);
        }
        !self.staged.is_empty() || self.can_advance()
    }

    /// Lets the next upload start at once, even if the last one has just failed.
    pub fn retry_now(&mut self) {
        self.retry_at = self.retry_at.map(|_| Instant::now());
    }

    /// See [`BodyWriter::close_if_deleted`].
    pub fn close_deleted_pack(&mut self) -> Result<()> {
        match &mut self.destination {
            Destination::Folder(_, packer) => packer.close_if_deleted(),
            Destination::Bucket(_) => Ok(()),
        }
    }

    fn end_upload(&mut self, Upload { parcels, result }: Upload) {
        let Some(group) = self.uploading.take() else { return };
        let mut group = Group { parcels, ..group };
        match result {
            Ok(records) => {
                if self.retry_at.take().is_some() {
                    tracing::info!("uploads work again");
                }
                self.mark_staged(group, records);
            }
            Err(error) => {
                if self.retry_at.is_none() {
                    tracing::error!(%error, "cannot upload; fetched pages wait for their commit");
                }
                self.retry_at = Some(Instant::now() + UPLOAD_RETRY);
                self.failures.inc();
                group.append(take(&mut self.pending));
                self.pending = group;
            }
        }
    }

    fn mark_staged(&mut self, group: Group, records: StagedRecords) {
        let Group { conclusions, parcels, follow_ups, .. } = group;
        self.due.extend(follow_ups);
        self.staged.push(StagedGroup { conclusions, records, _parcels: parcels });
    }
}
