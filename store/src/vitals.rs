//! What monitoring asks of the store. Nothing here reads more for having more documents or URLs.

use jiff::Timestamp;
use lcc_catalog::SubscriptionCounts;
use lcc_model::Rendition;

use crate::{Result, StoreReader};

/// The figures for monitoring that the status leaves out.
#[derive(Debug, Clone, Copy, Default)]
pub struct Vitals {
    pub feed_position: u64,
    /// The earliest notice among the URLs that are first in their lane.
    pub oldest_notice: Option<Timestamp>,
    pub paused_origins: u64,
    pub held_urls: u64,
    pub subscriptions: u64,
    pub failing_subscriptions: u64,
}

impl StoreReader {
    /// The figures of all shards together.
    pub fn vitals(&self) -> Result<Vitals> {
        let SubscriptionCounts { total, failing } = self.0.catalog.subscriptions().counts()?;
        let mut all =
            Vitals { subscriptions: total, failing_subscriptions: failing, ..Vitals::default() };
        self.each_shard(|shard| {
            let queue = shard.queue_status().vitals()?;
            all.feed_position += shard.feed().head(Rendition::Bytes)?.position();
            all.paused_origins += queue.paused_origins;
            all.held_urls += queue.held_urls;
            all.oldest_notice = all.oldest_notice.into_iter().chain(queue.oldest_notice).min();
            Ok(())
        })?;
        Ok(all)
    }

    /// Shows that the content of each shard can be reached. It writes nothing.
    pub fn probe_content(&self) -> Result<()> {
        self.0.each_shard(|shard| Ok(shard.bodies.packs().probe()?)).map(drop)
    }
}
