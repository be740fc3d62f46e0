//! Streams one body, and checks it against its hash and size.

use bytes::Bytes;
use lcc_model::Sha256;
use sha2::Digest;

use crate::{Error, reply::Reply};

/// A body that is being downloaded. Read it with [`Content::piece`].
pub struct Content {
    reply: Reply,
    expected: Sha256,
    /// `None` for a delta, which is checked only when it has been applied.
    hasher: Option<sha2::Sha256>,
    /// How many more bytes may come before the body is too long.
    remaining: u64,
}

impl Content {
    pub(crate) fn new(reply: Reply, expected: Sha256, size: u64) -> Self {
        Self { reply, expected, hasher: Some(sha2::Sha256::new()), remaining: size }
    }

    /// Reads a delta instead of the body. `size` still bounds it, since the cache sends a delta
    /// only if it is smaller than the body.
    pub(crate) fn delta(reply: Reply, expected: Sha256, size: u64) -> Self {
        Self { hasher: None, ..Self::new(reply, expected, size) }
    }

    /// Returns the next piece, or `None` at the end. The hash is checked at the end, so the pieces
    /// can be trusted only once this has returned `Ok(None)`.
    pub async fn piece(&mut self) -> Result<Option<Bytes>, Error> {
        let damaged = Error::Damaged(self.expected);
        let Some(piece) = self.reply.piece().await? else {
            let found = self.hasher.clone().map(|hasher| Sha256(hasher.finalize().into()));
            return if found.is_none_or(|found| found == self.expected) {
                Ok(None)
            } else {
                Err(damaged)
            };
        };
        self.remaining = self.remaining.checked_sub(piece.len() as u64).ok_or(damaged)?;
        if let Some(hasher) = &mut self.hasher {
            hasher.update(&piece);
        }
        Ok(Some(piece))
    }
}
