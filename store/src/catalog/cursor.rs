use std::{fmt, str::FromStr};

use lcc_model::Invalid;

use super::Totals;

/// A reader's place in the feed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cursor {
    pub(super) epoch: i64,
    pub(super) position: u64,
    /// The feed's head when the reader began, or `position` once it is past that. The reader never
    /// had a document that was removed before then, so it needs no earlier tombstone.
    pub(super) horizon: u64,
}

/// Why a cursor cannot be followed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Expired {
    #[error("the cursor comes from another cache")]
    Foreign,
    #[error("the cursor lies beyond this cache's feed, which was restored from a backup")]
    Beyond,
    #[error("the cursor is so old that removals after it have been purged (feed.keep_tombstones)")]
    Purged,
}

impl Cursor {
    pub(super) fn start(totals: &Totals) -> Self {
        Self { epoch: totals.epoch, position: 0, horizon: totals.feed_head }
    }

    pub(super) fn at(self, position: u64) -> Self {
        Self { position, horizon: self.horizon.max(position), ..self }
    }

    /// The last change that the reader has passed.
    pub fn position(&self) -> u64 {
        self.position
    }

    pub(super) fn check(self, totals: &Totals) -> Result<Self, Expired> {
        if self.epoch != totals.epoch {
            Err(Expired::Foreign)
        } else if self.horizon > totals.feed_head {
            Err(Expired::Beyond)
        } else if self.horizon < totals.purged_through {
            Err(Expired::Purged)
        } else {
            Ok(self)
        }
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{}", self.epoch, self.position)?;
        if self.horizon > self.position { write!(f, "-{}", self.horizon) } else { Ok(()) }
    }
}

impl FromStr for Cursor {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let read = || {
            let (epoch, rest) = text.split_once('-').filter(|(epoch, _)| epoch.len() == 16)?;
            let (position, horizon) = rest.split_once('-').unwrap_or((rest, rest));
            let epoch = u64::from_str_radix(epoch, 16).ok()? as i64;
            let cursor = Self { epoch, position: 0, horizon: horizon.parse().ok()? };
            Some(cursor.at(position.parse().ok()?))
        };
        read().ok_or_else(|| Invalid::new(text, "a cursor that the cache gave out"))
    }
}

lcc_model::serde_as_text!(Cursor);
