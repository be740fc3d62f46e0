//! The cursor that readers are given, which has a part for each shard. A front's shards are its
//! sub-caches; any other cache is its own one shard.

use std::fmt;
use std::str::FromStr;

use lcc_model::{Invalid, Rendition};
use lcc_sql::{Column, Param, Value};

use crate::{Cursor, CursorExpired, Result};

/// A cursor for each shard, in order. A shard that was added later is read from its start.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Cursors(pub Vec<Cursor>);

impl Cursors {
    /// The sum of the positions. When nothing is left to read, it equals the head that
    /// [`crate::FeedHandle::watch`] gives.
    pub fn position(&self) -> u64 {
        self.0.iter().map(Cursor::position).sum()
    }

    /// Refuses a cursor that the other feed gave out.
    pub fn require(&self, rendition: Rendition) -> Result<(), &'static str> {
        match rendition {
            _ if self.0.iter().all(|cursor| cursor.rendition == rendition) => Ok(()),
            Rendition::Bytes => Err(
                "since: this cursor is of the feed of Markdown; ask for that with as=markdown, or \
                 start again without it",
            ),
            Rendition::Markdown => Err(
                "since: this cursor is not of the feed of Markdown, which has its own; start again \
                 without it",
            ),
        }
    }

    /// In each shard, the cursor that is further on.
    pub fn furthest(&self, other: &Self) -> Self {
        let further = |shard| {
            let both = self.0.get(shard).into_iter().chain(other.0.get(shard));
            both.copied().max_by_key(Cursor::position)
        };
        Self((0..).map_while(further).collect())
    }

    /// The cursor for each of so many shards.
    pub fn spread(&self, shards: usize) -> Result<Vec<Option<Cursor>>, CursorExpired> {
        let fits = self.0.len() <= shards;
        fits.then(|| (0..shards).map(|shard| self.0.get(shard).copied()).collect())
            .ok_or(CursorExpired::Foreign)
    }
}

impl fmt::Display for Cursors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Cursor::to_string).collect::<Vec<_>>().join("."))
    }
}

impl FromStr for Cursors {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.split('.').map(str::parse).collect::<Result<_, _>>().map(Self)
    }
}

impl Param for Cursors {
    fn value(&self) -> Value<'_> {
        Value::Text(self.to_string().into())
    }
}

/// An empty text is the start of the feed.
impl Column for Cursors {
    fn read(value: Value) -> Option<Self> {
        let text = String::read(value)?;
        if text.is_empty() { Some(Self::default()) } else { text.parse().ok() }
    }
}
