//! What monitoring asks of the store. Nothing here reads more for having more documents or URLs.

use std::fs::{File, TryLockError};

use jiff::Timestamp;
use lcc_catalog::{Circumstances, Provider, SubscriptionCounts};
use lcc_io::Space;
use lcc_model::Rendition;

use crate::folder::SERVER_LOCK;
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

    pub fn failing_subscriptions(&self) -> Result<u64> {
        Ok(self.0.catalog.subscriptions().counts()?.failing)
    }

    /// What holds for all of this shard's providers now.
    pub fn circumstances(&self) -> Circumstances {
        let is_disk_full = !self.0.bodies.packs().is_bucket() && self.0.space.is_short_for_good();
        Circumstances { now: Timestamp::now(), is_disk_full }
    }

    /// Why a provider's URLs are not being fetched, if something holds them.
    pub fn why_waiting(&self, provider: &Provider) -> Result<Option<String>> {
        let Circumstances { now, is_disk_full } = self.circumstances();
        if is_disk_full && provider.waiting > 0 {
            return Ok(Some(Space::FULL.into()));
        }
        Ok(self.queue_status().why_waiting(provider, now)?)
    }

    /// True if a server is running that fetches for this store.
    pub fn is_served(&self) -> Result<bool> {
        if self.0.catalog.is_shared() {
            return Ok(self.0.catalog.tracks().has_manager()?);
        }
        let lock = File::open(self.folder().join(SERVER_LOCK));
        Ok(lock.is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock))))
    }

    /// Shows that the content of each shard can be reached. It writes nothing.
    pub fn probe_content(&self) -> Result<()> {
        self.0.each_shard(|shard| Ok(shard.bodies.packs().probe()?)).map(drop)
    }
}
