//! One set on its way in. It is all or nothing: dropping it before its commit changes nothing.

use std::sync::Arc;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lcc_catalog::{Absorbed, Provider};
use lcc_io::{Permit, unblock};
use lcc_model::{
    Action, Checker, Code, Entry, Notice, Prefix, ProviderId, Reach, Refusal, SetKind,
    UnknownNames, Update, UrlError, WebUrl,
};
use lcc_xml_schemas::SetStart;
use tokio::task::JoinHandle;

use crate::spool::{Draft, Name};
use crate::{Handles, Intake, xml_stream::malformed};

/// The most notices in a batch. A set that ends within one batch goes straight into the queue. A
/// larger one goes to the spool in batches, each of which is a frame of its file.
const BATCH: usize = 1000;
/// The most bytes of text in a batch.
const BATCH_BYTES: usize = 256 << 10;
/// The memory that a notice takes besides its text.
const NOTICE_BYTES: usize = size_of::<Notice>() + size_of::<Update>();
/// How long entries are checked before other connections get their turn.
const TURN: Duration = Duration::from_millis(1);
/// How long a spooled set waits for each answer of the catalog.
const PATIENCE: Duration = Duration::from_secs(1);

/// A set whose entries are being checked and collected.
pub struct Submission {
    intake: Intake,
    provider: ProviderId,
    reach: Reach,
    checker: Checker,
    batch: Vec<Notice>,
    batch_bytes: usize,
    memory: BatchMemory,
    /// When it last let other connections have a turn.
    yielded_at: Instant,
    /// The set's file in the spool, once it has outgrown one batch. The last batch is being written
    /// to it while the next is collected.
    draft: Option<JoinHandle<Result<Draft, Refusal>>>,
    /// How many entries have come, valid or not.
    entries: u64,
    received: u64,
}

/// The share of the intake's memory that one batch has. A batch that gets no more goes to disk.
pub struct BatchMemory {
    permit: Permit<ProviderId>,
    used: u64,
}

impl BatchMemory {
    /// What a batch may always have, and takes at a time.
    const STEP: u64 = 16 << 10;

    pub fn new(intake: &Intake, provider: ProviderId) -> Self {
        Self { permit: intake.memory.permit(provider), used: 0 }
    }

    pub fn add(&mut self, bytes: usize) {
        self.used += bytes as u64;
        let missing = self.used.saturating_sub(Self::STEP + self.permit.amount());
        if missing > 0 {
            self.permit.try_grow(missing.max(Self::STEP));
        }
    }

    /// True if it has more than the intake could give it.
    pub fn is_spent(&self) -> bool {
        self.used > Self::STEP + self.permit.amount()
    }
}

/// What became of a set that was accepted.
#[derive(Default)]
pub struct Receipt {
    /// The valid entries.
    pub received: u64,
    /// Entries that passed their checks, but for which the provider's quota has no room.
    pub refused: Vec<UrlError>,
    /// What the provider should know, although the set is accepted.
    pub warnings: Vec<String>,
}

/// The refusal for a provider that this sub-cache is handing over.
fn moving_away() -> Refusal {
    Refusal::new(
        Code::TRY_LATER,
        "this provider is being moved to another sub-cache; try again later",
    )
}

impl Intake {
    /// Makes a set durable in the spool, and known to the other processes.
    async fn publish(&self, draft: Draft, kind: SetKind, tag: i64) -> Result<Name, Refusal> {
        let Handles { spools, providers, .. } = self.handles.clone();
        let patience = providers.patience();
        let now = patience.run(PATIENCE, move || spools.now()).await.and_then(Result::ok);
        let now = now.unwrap_or_else(|| self.spool.guess_time());
        let name = unblock(move || draft.publish(kind, now, tag)).await?;
        self.spool.wait_until_reported().await;
        // A move first marks its provider, and then waits for the spools. This goes the other way
        // round, so the move sees the set, or the set is not acknowledged.
        match patience.run(PATIENCE, move || providers.get(name.provider)).await {
            Some(Ok(found)) if !found.as_ref().is_some_and(|it| it.moving.takes_sets()) => {
                Err(moving_away())
            }
            _ => Ok(name),
        }
    }

    /// Takes a partial set of URLs. Returns how many were taken, and the errors of the others.
    pub(crate) async fn take_entries(
        self,
        provider: Provider,
        entries: Vec<Entry>,
    ) -> Result<(u64, Vec<UrlError>), Refusal> {
        let (mut set, mut rejected) =
            (self.begin_set(&provider, SetStart::of(SetKind::Partial))?, Vec::new());
        for entry in &entries {
            rejected.extend(set.offer(entry).await?);
        }
        let Receipt { received, refused, .. } = set.commit().await?;
        Ok((received, [rejected, refused].concat()))
    }

    pub(crate) fn check_set_size(&self, entries: u64) -> Result<(), Refusal> {
        let limit = self.config.max_set_urls;
        if entries > limit {
            let reason = format!("the set has more than {limit} URLs (intake.max_set_urls)");
            return Err(Refusal::new(Code::TOO_LARGE, reason));
        }
        Ok(())
    }

    /// Begins a set, unless the provider may not send one of this kind now.
    pub(crate) fn begin_set(
        &self,
        provider: &Provider,
        SetStart { kind, url_prefix, within }: SetStart,
    ) -> Result<Submission, Refusal> {
        if !provider.moving.takes_sets() {
            return Err(moving_away());
        }
        if kind == SetKind::Full && self.full_sets(provider) == (0, false) {
            let limit = self.config.full_sets_per_day;
            let reason = format!(
                "the allowance of {limit} full sets a day (intake.full_sets_per_day) is used up"
            );
            return Err(Refusal::new(Code::NO_FULL_SETS_LEFT, reason));
        }
        let within = within.filter(|_| kind == SetKind::Full);
        let within = within.map(|text| read_within(&text, provider)).transpose()?;
        let checker = Checker {
            scope: provider.scope.clone(),
            accepted: self.config.accepted.clone(),
            max_url_length: self.config.max_url_length,
            url_prefix: url_prefix
                .map(|prefix| prefix.trim().to_owned())
                .filter(|prefix| !prefix.is_empty()),
            now: Timestamp::now(),
        };
        Ok(Submission {
            intake: self.clone(),
            provider: provider.id,
            reach: Reach::new(kind, within),
            checker,
            batch: Vec::new(),
            batch_bytes: 0,
            memory: BatchMemory::new(self, provider.id),
            yielded_at: Instant::now(),
            draft: None,
            entries: 0,
            received: 0,
        })
    }
}

/// Reads the `within` of a full set, which must have some part in common with the provider's scope.
fn read_within(text: &str, Provider { scope, .. }: &Provider) -> Result<Prefix, Refusal> {
    let within: Prefix =
        text.trim().parse().map_err(|error| malformed(&format!("within: {error}")))?;
    if !scope.contains(within.url()) && !scope.0.iter().any(|own| within.contains(own.url())) {
        return Err(malformed(&format!(
            "within is {within}, outside this provider's scope, {}",
            scope.summary()
        )));
    }
    Ok(within)
}

/// The warning about attributes that the protocol does not have, if there were any.
pub fn warn_of_unknown(names: &UnknownNames) -> Option<String> {
    let known = Entry::NAMES.join(", ");
    (!names.is_empty()).then(|| format!("unknown, and ignored: {names}. A set has only set, urlprefix and within, and an entry {known}"))
}

impl Submission {
    /// Checks and takes an entry. `Ok(Some(_))` rejects the entry; `Err` rejects the set.
    pub async fn offer(&mut self, entry: &Entry) -> Result<Option<UrlError>, Refusal> {
        self.entries += 1;
        self.intake.check_set_size(self.entries)?;
        if self.entries.is_multiple_of(8) && self.yielded_at.elapsed() > TURN {
            lcc_io::give_way(&self.provider).await;
            self.yielded_at = Instant::now();
        }
        let (notice, error) = match self.checker.check(entry) {
            Ok(notice) => (Some(notice), None),
            Err(rejection) => {
                (rejection.keep.filter(|_| self.reach != Reach::Partial), Some(rejection.error))
            }
        };
        self.received += u64::from(error.is_none());
        if let Some(notice) = notice {
            self.push(notice).await?;
        }
        Ok(error)
    }

    /// Takes a ping, for a URL that the caller has found to be the provider's.
    pub async fn ping(&mut self, url: WebUrl) -> Result<(), Refusal> {
        self.entries += 1;
        self.received += 1;
        self.intake.check_set_size(self.entries)?;
        self.push(Notice { url: url.into(), mime: None, action: Action::Ping }).await
    }

    async fn push(&mut self, notice: Notice) -> Result<(), Refusal> {
        if self.batch.len() == BATCH || self.batch_bytes > BATCH_BYTES || self.memory.is_spent() {
            let batch = Arc::new(std::mem::take(&mut self.batch));
            let appending = append(self.take_draft().await?, batch);
            let memory =
                std::mem::replace(&mut self.memory, BatchMemory::new(&self.intake, self.provider));
            self.draft = Some(tokio::spawn(async move { (appending.await, memory).0 }));
            self.batch_bytes = 0;
        }
        self.batch_bytes += notice.weight();
        self.memory.add(NOTICE_BYTES + notice.weight());
        self.batch.push(notice);
        Ok(())
    }

    /// The set's file in the spool, with all batches before the present one.
    async fn take_draft(&mut self) -> Result<Draft, Refusal> {
        match self.draft.take() {
            Some(appending) => {
                appending.await.unwrap_or_else(|error| Err(Refusal::new(Code::TRY_LATER, error)))
            }
            None => Ok(self.intake.spool.draft(self.provider, self.reach.within())),
        }
    }

    /// Ends the set. It is on disk, synced, when this returns `Ok`.
    pub async fn commit(mut self) -> Result<Receipt, Refusal> {
        let (provider, mut kind) = (self.provider, self.reach.kind());
        let batch = Arc::new(std::mem::take(&mut self.batch));
        let small = self.draft.is_none();
        match kind {
            _ if !small || !batch.is_empty() => {}
            SetKind::Partial => return Ok(Receipt::default()),
            SetKind::Full if self.entries == 0 => {}
            SetKind::Full => {
                let reason =
                    "no entry of this full set names a URL, so it would remove every document";
                return Err(Refusal::new(Code::MALFORMED, reason));
            }
        }

        let mut warnings = Vec::new();
        if kind == SetKind::Full && self.received < self.entries - self.received {
            warnings
                .push("most entries of this full set were rejected, so it removes nothing".into());
            kind = SetKind::Partial;
        }
        let reach = Reach::new(kind, self.reach.within().cloned());

        let tag = rand::random_range(1..=i64::MAX);
        // A provider's new sets wait behind its spooled ones.
        let absorbed = match small && self.intake.spool.backlog(provider).urls == 0 {
            true => self.intake.queue.absorb(provider, reach, batch.clone(), tag).await,
            false => None,
        };
        // A spooled set gets its number when it leaves the spool.
        let (set, spooled, refused) = match absorbed {
            Some(Absorbed { set, refused }) => (Some(set.get()), None, refused),
            None => {
                let draft = append(self.take_draft().await?, batch).await?;
                let name = self.intake.publish(draft, kind, tag).await?;
                (None, Some(tracing::field::display(name)), Vec::new())
            }
        };
        let received = self.received.saturating_sub(refused.len() as u64);
        let rejected = self.entries - received;
        self.intake.metrics.count_accepted(received, rejected);
        tracing::info!(%provider, set, spooled, kind = %kind.as_str(), received, rejected, "set accepted");
        Ok(Receipt { received, refused, warnings })
    }
}

/// Appends a batch to a set's file in the spool.
async fn append(mut draft: Draft, batch: Arc<Vec<Notice>>) -> Result<Draft, Refusal> {
    unblock(move || draft.append(&batch).map(|()| draft)).await
}
