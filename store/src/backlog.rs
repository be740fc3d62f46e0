//! How far a subscription is behind the feed.

use jiff::Timestamp;
use lcc_catalog::{Selection, Subscription};
use lcc_model::{SubscriptionState, SubscriptionStatus, units};

use crate::{Result, StoreReader};

impl StoreReader {
    /// A subscription as its subscriber and the operator are shown it.
    pub fn subscription_status(&self, subscription: Subscription) -> Result<SubscriptionStatus> {
        let (pending, oldest) = self.backlog(&subscription)?;
        let Subscription { id, created_at, spec, progress, token, .. } = subscription;
        let state = match (spec.confirmed, progress.failures, pending) {
            (false, ..) => SubscriptionState::Unconfirmed,
            (true, 1.., _) => SubscriptionState::Failing,
            (true, 0, 1..) => SubscriptionState::Behind,
            (true, 0, 0) => SubscriptionState::Current,
        };
        let lag = oldest.map_or(0, |oldest| Timestamp::now().duration_since(oldest).as_secs());
        Ok(SubscriptionStatus {
            id,
            token: token.map(|token| token.name),
            watched: spec.watched,
            rendition: spec.rendition,
            deliver: spec.channel,
            target: spec.target,
            diff: spec.diff,
            interval: units::duration(spec.interval),
            state,
            pending,
            lag_seconds: lag.try_into().unwrap_or(0),
            failures: progress.failures,
            error: progress.error,
            next_attempt_at: progress.due_at,
            delivered_at: progress.delivered_at,
            created_at,
            expires_at: spec.expires_at,
        })
    }

    /// The number of undelivered changes, and the time of the oldest.
    fn backlog(&self, subscription: &Subscription) -> Result<(usize, Option<Timestamp>)> {
        let (selection, most) = (subscription.selection(), SubscriptionStatus::MOST_PENDING);
        let selection = Selection { hide_moves: self.is_front(), ..selection };
        let mut cursors = subscription.progress.cursor.0.iter().copied();
        let shards = self.each_shard(|shard| {
            Ok(shard.feed().count_since(&selection, cursors.next(), most)?)
        })?;
        let (counts, times): (Vec<_>, Vec<_>) = shards.into_iter().unzip();
        Ok((most.min(counts.into_iter().sum()), times.into_iter().flatten().min()))
    }
}
