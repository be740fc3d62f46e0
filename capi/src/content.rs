use bytes::Bytes;
use lcc_model::Sha256;
use sha2::Digest;

use crate::Error;
use crate::transport::{PATIENCE, within};

/// A body on its way from the cache.
pub struct Content {
    response: reqwest::Response,
    expected: Sha256,
    hasher: sha2::Sha256,
    remaining: u64,
}

impl Content {
    pub(crate) fn new(response: reqwest::Response, expected: Sha256, size: u64) -> Self {
        Self { response, expected, hasher: sha2::Sha256::new(), remaining: size }
    }

    /// The next piece. The pieces can be trusted only once this has returned `Ok(None)`.
    pub async fn piece(&mut self) -> Result<Option<Bytes>, Error> {
        let damaged = Error::Damaged(self.expected);
        let Some(piece) = within(PATIENCE, self.response.chunk()).await? else {
            let found = Sha256(self.hasher.clone().finalize().into());
            return if found == self.expected { Ok(None) } else { Err(damaged) };
        };
        self.remaining = self.remaining.checked_sub(piece.len() as u64).ok_or(damaged)?;
        self.hasher.update(&piece);
        Ok(Some(piece))
    }
}
