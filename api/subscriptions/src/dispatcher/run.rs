//! Bringing one subscription up to date, a page at a time.

use std::{sync::Arc, time::Duration};

use jiff::Timestamp;
use lcc_catalog::{Cursors, DeliveryProgress, Lease, Subscription};
use lcc_io::Blocking;
use lcc_model::SubscriptionId;
use lcc_store::{Changes, Result};
use tokio::sync::Semaphore;

use super::progress;
use super::{lag::Lag, matcher::Start};
use crate::Handles;
use crate::channel;
use crate::delivery::{Delivery, DeliveryError};
use crate::state::Shared;

/// How many first attempts, and how many retries, may be under way at once. This bounds the pages
/// in memory and the open sockets. By default it is more than one token can use up.
const RUNS_AT_ONCE: usize = 1024;
/// How many catalog calls all the runs together may make at once, so that they leave the catalog to
/// the cache's other work.
const CATALOG_CALLS: usize = 2;
/// How often a waiting run looks whether its subscription still exists.
const LONGEST_SLEEP: Duration = Duration::from_secs(300);
/// How long to wait after an error of the catalog.
pub const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);

/// What all the runs under one lease share.
pub struct Runner {
    shared: Arc<Shared>,
    lease: Lease,
    catalog_calls: Semaphore,
    /// Permits for subscriptions whose last delivery succeeded.
    first_attempts: Semaphore,
    /// Permits for failing subscriptions, so that dead subscribers never hold up the others.
    retries: Semaphore,
}

/// The state of one run.
struct Run {
    id: SubscriptionId,
    /// As in [`Start::quiet_until`].
    quiet_until: Cursors,
    is_failing: bool,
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
        let [catalog_calls, first_attempts, retries] =
            [CATALOG_CALLS, RUNS_AT_ONCE, RUNS_AT_ONCE].map(Semaphore::new);
        Self { shared, lease, catalog_calls, first_attempts, retries }
    }

    /// Delivers to one subscription until it is up to date, and returns its id.
    pub async fn run(self: Arc<Self>, Start { id, quiet_until }: Start) -> SubscriptionId {
        let lag = self.shared.lags.of(id);
        let mut run = Run { id, quiet_until, lag, is_failing: false, page: usize::MAX };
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
        let _permit =
            if run.is_failing { &self.retries } else { &self.first_attempts }.acquire().await;
        let (lease, id) = (self.lease, run.id);
        let found = self.catalog(move |handles| handles.subscriptions.get_under(lease, id)).await?;
        let may_read =
            |found: &Subscription| found.token.is_some() || self.shared.config.public_read;
        let Some(mut subscription) = found.filter(may_read) else { return Ok(Next::Rest) };
        let DeliveryProgress { cursor, due_at, failures, .. } = &mut subscription.progress;
        let needs_other_permit = run.is_failing != (*failures > 0);
        run.is_failing = *failures > 0;
        match *due_at {
            Some(due) if due > Timestamp::now() => return Ok(Next::At(due)),
            _ if needs_other_permit => return Ok(Next::Again),
            _ => *cursor = cursor.furthest(&run.quiet_until),
        }

        let (selection, since) = (subscription.selection(), subscription.progress.cursor.clone());
        let limit = run.page.min(channel::page_size(&subscription));
        let (progress, next) = match self
            .catalog(move |handles| handles.reader.changes_since(&selection, &since, limit))
            .await?
        {
            Ok(page) => match self.offer(run, subscription, page).await? {
                (Some(progress), next) => (progress, next),
                (None, next) => return Ok(next),
            },
            Err(expired) => {
                tracing::warn!(subscription = %id, %expired, "delivering everything again");
                (progress::expired(subscription.progress), Next::Again)
            }
        };
        self.save(id, progress).await;
        run.quiet_until = Cursors::default();
        Ok(next)
    }

    /// Delivers a page, if it holds anything and its time has come. Returns any progress to save.
    async fn offer(
        &self,
        run: &mut Run,
        subscription: Subscription,
        page: Changes,
    ) -> Result<(Option<DeliveryProgress>, Next)> {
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
        let (id, outcome) =
            (run.id, channel::deliver(&self.shared, Delivery { subscription, page }).await);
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
                self.catalog(move |handles| handles.subscriptions.unsubscribe(id)).await?;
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
                run.is_failing = true;
                (Some(progress), Next::At(due))
            }
        })
    }

    /// Saves the progress, and tries until that works. Otherwise a catalog that cannot be written
    /// would have one page sent over and over.
    async fn save(&self, id: SubscriptionId, progress: DeliveryProgress) {
        loop {
            let (lease, progress) = (self.lease, progress.clone());
            match self
                .catalog(move |handles| handles.subscriptions.save_progress(lease, id, &progress))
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
        work: impl FnOnce(&Handles) -> T + Send + 'static,
    ) -> T {
        let _turn = self.catalog_calls.acquire().await;
        self.shared.handles.run(work).await
    }
}
