//! Bringing one subscription up to date, a page at a time.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use lcc_catalog::{Cursors, DeliveryProgress, Lease, PageSize, Subscription};
use lcc_io::bounds::{Memory, Sockets};
use lcc_io::{Blocking, Budget};
use lcc_model::{Channel, SubscriptionId};
use lcc_store::Result;
use tokio::sync::Semaphore;

use super::progress;
use super::turns::{Standing, Turn, Turns};
use super::{lag::Lag, matcher::Start};
use crate::Handles;
use crate::channel;
use crate::delivery::{Delivery, DeliveryError};
use crate::state::Shared;

/// How many catalog calls the runs of proven subscribers may make at once, and how many the others.
/// So they leave the catalog to the cache's other work.
const CATALOG_CALLS: usize = 2;
/// The size that a page may always have.
const LEAST_PAGE: u64 = 8 << 10;
/// How often a waiting run looks whether its subscription still exists.
const LONGEST_SLEEP: Duration = Duration::from_secs(300);
/// How long to wait after an error of the catalog.
pub const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);

/// What all the runs under one lease share.
pub struct Runner {
    shared: Arc<Shared>,
    lease: Lease,
    proven_calls: Semaphore,
    other_calls: Semaphore,
    turns: Turns,
    /// The memory of the pages that are on their way, by their target.
    memory: Budget<String>,
}

/// The state of one run.
struct Run {
    id: SubscriptionId,
    /// As in [`Start::quiet_until`].
    quiet_until: Cursors,
    standing: Standing,
    /// True if its last delivery was broken off.
    is_slow: bool,
    /// A turn that it has waited for.
    turn: Option<Turn>,
    /// The most changes in a page. It is lowered when the subscriber finds a page too large.
    page: usize,
    lag: Lag,
}

/// What a run does after a step.
enum Next {
    Again,
    At(Timestamp),
    /// The subscription is up to date, or has ended.
    Rest,
}

impl Runner {
    pub fn new(shared: Arc<Shared>, lease: Lease) -> Self {
        let [proven_calls, other_calls] = [CATALOG_CALLS; 2].map(Semaphore::new);
        let turns = Turns::new(Sockets::Deliveries.count());
        // A page is in memory twice: as it was read, and as it is sent.
        let memory = Budget::new(Memory::Deliveries.bytes() / 2, Memory::Deliveries.bytes() / 4);
        Self { shared, lease, proven_calls, other_calls, turns, memory }
    }

    /// Delivers to one subscription until it is up to date, and returns its id.
    pub async fn run(self: Arc<Self>, Start { id, quiet_until }: Start) -> SubscriptionId {
        let lag = self.shared.lags.of(id);
        let mut run = Run {
            id,
            quiet_until,
            lag,
            standing: Standing::Proven,
            is_slow: false,
            turn: None,
            page: usize::MAX,
        };
        loop {
            let pause = match self.step(&mut run).await {
                Ok(Next::Rest) => return id,
                Ok(Next::Again) => continue,
                Ok(Next::At(due)) => {
                    Timestamp::now().duration_until(due).try_into().unwrap_or_default()
                }
                Err(error) => {
                    tracing::debug!(subscription = %id, %error, "cannot go on delivering");
                    PAUSE_AFTER_ERROR
                }
            };
            tokio::time::sleep(pause.min(LONGEST_SLEEP)).await;
        }
    }

    /// Delivers at most one page. The subscription is read afresh, so that nothing is sent for one
    /// that has ended.
    async fn step(&self, run: &mut Run) -> Result<Next> {
        let (lease, id, waited_for) = (self.lease, run.id, run.turn.take());
        let read = move |handles: &Handles| handles.subscriptions.get_under(lease, id);
        let found = self.catalog(run.standing, read).await?;
        let may_read =
            |found: &Subscription| found.token.is_some() || self.shared.config.public_read;
        let Some(mut subscription) = found.filter(may_read) else { return Ok(Next::Rest) };
        if subscription.is_outdated {
            let begin = move |handles: &Handles| handles.subscriptions.begin_anew(lease, id);
            self.catalog(run.standing, begin).await?;
            run.quiet_until = Cursors::default();
            return Ok(Next::Again);
        }
        let target = channel::target_of(&subscription);
        let DeliveryProgress { cursor, due_at, failures, delivered_at, .. } =
            &mut subscription.progress;
        run.standing = match delivered_at {
            _ if *failures > 0 || run.is_slow => Standing::Slow,
            Some(_) => Standing::Proven,
            None => Standing::New,
        };
        if let Some(due) = due_at.filter(|due| *due > Timestamp::now()) {
            return Ok(Next::At(due));
        }
        let Some(turn) = waited_for.or_else(|| self.turns.try_take(run.standing, &target)) else {
            run.turn = Some(self.turns.take(run.standing, &target).await);
            return Ok(Next::Again);
        };
        *cursor = cursor.furthest(&run.quiet_until);

        let (selection, since) = (subscription.selection(), subscription.progress.cursor.clone());
        let (changes, memory) =
            (run.page.min(channel::page_size(&subscription)), self.memory.clone());
        let added = channel::added_bytes(&subscription);
        let read = move |handles: &Handles| {
            let mut room = memory.portion(target, LEAST_PAGE);
            let fitting =
                room.amount().checked_div(added).map_or(changes, |count| count.max(1) as usize);
            let size = PageSize { changes: changes.min(fitting), bytes: room.amount() };
            let page = handles.reader.changes_since(&selection, &since, size)?;
            room.set(
                page.iter().flat_map(|page| &page.changes).map(|it| it.weight() + added).sum(),
            );
            Result::<_>::Ok((page, room))
        };
        let (page, _room) = self.catalog(run.standing, read).await?;
        let (progress, next) = match page {
            Ok(page) => match self.offer(run, turn, Delivery { subscription, page }).await? {
                (Some(progress), next) => (progress, next),
                (None, next) => return Ok(next),
            },
            Err(expired) => {
                tracing::warn!(subscription = %id, %expired, "delivering everything again");
                (progress::expired(subscription.progress), Next::Again)
            }
        };
        self.save(run, progress).await;
        run.quiet_until = Cursors::default();
        Ok(next)
    }

    /// Delivers a page, if it holds anything and its time has come. Returns any progress to save.
    async fn offer(
        &self,
        run: &mut Run,
        turn: Turn,
        delivery: Delivery,
    ) -> Result<(Option<DeliveryProgress>, Next)> {
        let Delivery { subscription, page } = &delivery;
        let (before, interval) = (subscription.progress.clone(), subscription.spec.interval);
        let (cursor, more, count) = (page.cursors.clone(), page.more, page.changes.len());
        run.lag.set(page.changes.iter().map(|change| change.changed_at() + interval).min());
        let onward = if more { Next::Again } else { Next::Rest };
        if count == 0 && !progress::marks_a_new_start(&before, subscription.spec.channel, more) {
            return Ok((Some(progress::passed(before, cursor, more)), onward));
        }
        if before.due_at.is_none() && !interval.is_zero() {
            let due = Timestamp::now() + interval;
            return Ok((Some(DeliveryProgress { due_at: Some(due), ..before }), Next::At(due)));
        }
        let (id, outcome) = (run.id, self.deliver(turn, delivery).await);
        run.is_slow = outcome.is_none();
        let Some(outcome) = outcome else {
            tracing::debug!(subscription = %id, "a slow delivery is broken off, and will be made again");
            return Ok((None, Next::Again));
        };
        let counter = if outcome.is_ok() { &self.shared.delivered } else { &self.shared.refused };
        counter.inc();
        Ok(match outcome {
            Ok(()) => {
                tracing::debug!(subscription = %id, changes = count, "delivered");
                let delivered = DeliveryProgress { delivered_at: Some(Timestamp::now()), ..before };
                (Some(progress::passed(delivered, cursor, more)), onward)
            }
            Err(DeliveryError::TooLarge(_)) if count > 1 => {
                run.page = count / 2;
                (None, Next::Again)
            }
            Err(DeliveryError::Gone) => {
                self.catalog(run.standing, move |handles| handles.subscriptions.unsubscribe(id))
                    .await?;
                tracing::info!(subscription = %id, "ended, since its callback answered 410");
                (None, Next::Rest)
            }
            Err(refusal) => {
                let due =
                    Timestamp::now() + self.retry_wait(before.failures.saturating_add(1), &refusal);
                let progress = progress::failed(before, &refusal.to_string(), due);
                if progress.failures.is_power_of_two() {
                    tracing::warn!(
                        subscription = %id, progress.failures, progress.error,
                        "cannot deliver"
                    );
                }
                run.standing = Standing::Slow;
                (Some(progress), Next::At(due))
            }
        })
    }

    /// `None` if the delivery was broken off for the sake of others. A mail never is, since its
    /// reader would get it twice.
    async fn deliver(
        &self,
        mut turn: Turn,
        delivery: Delivery,
    ) -> Option<Result<(), DeliveryError>> {
        let target = channel::target_of(&delivery.subscription);
        let is_mail = delivery.subscription.spec.channel == Channel::Email;
        tokio::select! {
            biased;
            outcome = channel::deliver(&self.shared, delivery) => Some(outcome),
            () = self.turns.outstayed(&mut turn, &target), if !is_mail => None,
        }
    }

    /// Saves the progress, and tries until that works. Otherwise a catalog that cannot be written
    /// would have one page sent over and over.
    async fn save(&self, run: &Run, progress: DeliveryProgress) {
        let id = run.id;
        loop {
            let (lease, progress) = (self.lease, progress.clone());
            match self
                .catalog(run.standing, move |handles| {
                    handles.subscriptions.save_progress(lease, id, &progress)
                })
                .await
            {
                Ok(()) => return,
                Err(error) => {
                    tracing::debug!(subscription = %id, %error, "cannot save its progress")
                }
            }
            tokio::time::sleep(PAUSE_AFTER_ERROR).await;
        }
    }

    fn retry_wait(&self, failures: u32, refusal: &DeliveryError) -> Duration {
        let (backoff, jitter) = (self.shared.config.retries, rand::random_range(0.8..=1.0));
        progress::retry_wait(backoff, failures, refusal.retry_after(), jitter)
    }

    /// Runs `work` on the store, within the limit of [`CATALOG_CALLS`].
    async fn catalog<T: Send + 'static>(
        &self,
        standing: Standing,
        work: impl FnOnce(&Handles) -> T + Send + 'static,
    ) -> T {
        let calls =
            if standing == Standing::Proven { &self.proven_calls } else { &self.other_calls };
        let _turn = calls.acquire().await;
        self.shared.handles.run(work).await
    }
}
