//! What monitoring asks of the store. Nothing here reads more for having more documents or URLs.

use jiff::Timestamp;

use crate::content::Content;
use crate::disk::At;
use crate::{Result, Store};

/// What [`crate::Catalog::status`] leaves out.
#[derive(Debug, Clone, Copy, Default)]
pub struct Vitals {
    pub feed_position: u64,
    /// The earliest notice among the URLs that are first in their lane.
    pub oldest_notice: Option<Timestamp>,
    pub paused_origins: u64,
    pub subscriptions: u64,
    pub failing_subscriptions: u64,
}

impl Store {
    /// Of all its parts together.
    pub fn vitals(&self) -> Result<Vitals> {
        let sql = "SELECT COUNT(*), COUNT(CASE WHEN failures > 0 THEN 1 END) FROM subscriptions";
        let (subscriptions, failing_subscriptions) = self.catalog.read(|db| db.one(sql, &[]))?;
        let mut all = Vitals { subscriptions, failing_subscriptions, ..Vitals::default() };
        self.each_part(|part| {
            // An index on the time of the notice would slow every set down.
            let sql = "SELECT feed_head, (SELECT COUNT(*) FROM pauses WHERE until > ?1),
                           (SELECT MIN((SELECT noticed_at FROM queue q
                                        WHERE q.provider = l.provider AND q.lane = l.lane
                                        ORDER BY due, place LIMIT 1)) FROM lanes l)
                       FROM cache";
            let (position, paused, oldest): (u64, u64, Option<Timestamp>) =
                part.catalog.read(|db| db.one(sql, &[&db.now()?]))?;
            all.feed_position += position;
            all.paused_origins += paused;
            all.oldest_notice = all.oldest_notice.into_iter().chain(oldest).min();
            Ok(())
        })?;
        Ok(all)
    }

    /// Shows that the content of each part can be reached. It writes nothing.
    pub fn probe_content(&self) -> Result<()> {
        let probe = |part: &Self| match &part.content {
            Content::Bucket(bucket, _) => bucket.probe(),
            Content::Folder(folder) => folder.read_dir().map(drop).at("list", folder),
        };
        self.each_part(probe).map(drop)
    }
}
