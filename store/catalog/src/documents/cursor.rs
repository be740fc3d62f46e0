//! Cursors: where a reader is in one catalog's feed, and whether it can go on from there.

use std::fmt;
use std::str::FromStr;

use lcc_model::{Invalid, Rendition};

use crate::Result;
use crate::totals::FeedExtent;

/// What a cursor of the feed of Markdown begins with.
const MARKDOWN: &str = "m";

/// A reader's place in the feed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Cursor {
    pub(crate) rendition: Rendition,
    pub(crate) epoch: i64,
    pub(crate) position: u64,
    /// The feed's head when the reader began, or `position` once it is past that. The reader never
    /// had a document that was removed before then, so it needs no earlier tombstone.
    pub(crate) horizon: u64,
    /// The feed's head when the reader last read. It passed over the documents that had changed
    /// again by then, so a backup from before then has some that it would never get.
    seen: u64,
}

/// Why a cursor cannot be followed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum CursorExpired {
    #[error(
        "the cursor comes from another cache, or from a time that a restore or a failover has undone"
    )]
    Foreign,
    #[error(
        "the cursor lies beyond the backup that this cache was restored from, or beyond what its \
         standby database had when that took over"
    )]
    Beyond,
    #[error("the cursor is so old that removals after it have been purged (feed.keep_tombstones)")]
    Purged,
}

impl Cursor {
    /// The cursor of a reader that begins now, at the start of the feed.
    pub(crate) fn start(FeedExtent { rendition, epoch, head, .. }: FeedExtent) -> Self {
        Self { rendition, epoch, position: 0, horizon: head, seen: head }
    }

    /// This cursor, moved on to `position`.
    pub(crate) fn at(self, position: u64) -> Self {
        let horizon = self.horizon.max(position);
        Self { position, horizon, seen: self.seen.max(horizon), ..self }
    }

    /// The last change that the reader has passed.
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Readies it to read the feed as it is now. `end` is the last position of its epoch that this
    /// cache has, if it has any.
    pub(crate) fn resume(self, feed: FeedExtent, end: Option<u64>) -> Result<Self, CursorExpired> {
        let end = end.filter(|_| self.rendition == feed.rendition).ok_or(CursorExpired::Foreign)?;
        if self.seen > end {
            Err(CursorExpired::Beyond)
        } else if self.horizon < feed.purged_through {
            Err(CursorExpired::Purged)
        } else {
            // Until there is news it keeps its epoch, and so outlasts another try at the restore.
            let epoch = if feed.head > end { feed.epoch } else { self.epoch };
            Ok(Self { epoch, seen: feed.head, ..self })
        }
    }
}

/// `EPOCH-POSITION-HORIZON-SEEN`, less the numbers at the end that equal the one before. One of
/// the feed of Markdown has a letter in front.
impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { rendition, epoch, position, horizon, seen } = self;
        let mark = if rendition.is_bytes() { "" } else { MARKDOWN };
        write!(f, "{mark}{epoch:016x}-{position}")?;
        if seen > position {
            write!(f, "-{horizon}")?;
        }
        if seen > horizon { write!(f, "-{seen}") } else { Ok(()) }
    }
}

impl FromStr for Cursor {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let read = || {
            let (rendition, text) = match text.strip_prefix(MARKDOWN) {
                Some(rest) => (Rendition::Markdown, rest),
                None => (Rendition::Bytes, text),
            };
            let (epoch, rest) = text.split_once('-').filter(|(epoch, _)| epoch.len() == 16)?;
            let (position, rest) = rest.split_once('-').unwrap_or((rest, rest));
            let (horizon, seen) = rest.split_once('-').unwrap_or((rest, rest));
            let epoch = u64::from_str_radix(epoch, 16).ok()? as i64;
            let (horizon, seen) = (horizon.parse().ok()?, seen.parse().ok()?);
            Some(Self { rendition, epoch, position: 0, horizon, seen }.at(position.parse().ok()?))
        };
        read().ok_or_else(|| Invalid::new(text, "a cursor that the cache gave out"))
    }
}

lcc_model::serde_as_text!(Cursor);
