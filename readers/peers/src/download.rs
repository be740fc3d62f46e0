//! Where bodies come from: the peers if there are any, and the cache.

use std::sync::Arc;

use lcc_capi::{Client, Error, internal::Want};
use lcc_model::Sha256;

use crate::{Peers, ServedBy};

pub struct Downloader {
    pub client: Client,
    pub peers: Option<Arc<Peers>>,
}

impl Downloader {
    /// Writes and checks each body, without syncing it. Tells `arrived` its size, and whether a
    /// peer sent it. Returns the hashes that the cache no longer has.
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
