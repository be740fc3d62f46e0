//! Downloads bodies for a reader: through its peers if it has any, and else straight from the
//! cache.

use std::sync::Arc;

use lcc_capi::{Client, Error, internal::Want};
use lcc_model::Sha256;

use crate::{Peers, ServedBy};

/// The cache, and the peers that are asked before it.
pub struct Downloader {
    pub client: Client,
    pub peers: Option<Arc<Peers>>,
}

impl Downloader {
    /// Writes each body to its file and checks it, without syncing it. `arrived` is called with the
    /// size and the sender of each. Returns the hashes that the cache no longer has.
    pub async fn download(
        &self,
        wants: Vec<Want>,
        mut arrived: impl FnMut(u64, ServedBy) + Send,
    ) -> Result<Vec<Sha256>, Error> {
        match &self.peers {
            Some(peers) => peers.download(&self.client, wants, arrived).await,
            None => self.client.download(wants, |want| arrived(want.size, ServedBy::Cache)).await,
        }
    }
}
