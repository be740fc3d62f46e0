//! Reading the versions of documents that a mail compares or carries.

use lcc_model::{Digests, ProviderId};
use lcc_store::Result;

use crate::Handles;

/// The content that a subscriber may read.
pub struct Documents<'a> {
    pub handles: &'a Handles,
    /// The providers that the subscriber may read. `None` is all of them.
    pub readable: Option<&'a [ProviderId]>,
}

impl Documents<'_> {
    /// A version's bytes. `None` if they are more than `limit`, or are gone, which a later change
    /// explains.
    pub fn read(&self, version: &Digests, limit: u64) -> Result<Option<Vec<u8>>> {
        if version.size > limit {
            return Ok(None);
        }
        Ok(self
            .handles
            .reader
            .body(&version.sha256, self.readable)?
            .map(|body| body.into_bytes())
            .transpose()?)
    }
}
