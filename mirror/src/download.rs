//! Where bodies come from.

use lcc_capi::Client;
pub use lcc_capi::{Base, Want};
use lcc_model::Sha256;

use crate::Error;

pub struct Sources {
    client: Client,
}

impl Sources {
    pub fn new(client: Client) -> Self {
        Self { client }
    }

    /// Writes and checks each body, without syncing it, and tells `arrived` its size. Returns the
    /// hashes that the cache no longer has.
    pub async fn download(
        &self,
        wants: Vec<Want>,
        mut arrived: impl FnMut(u64) + Send,
    ) -> Result<Vec<Sha256>, Error> {
        Ok(self.client.download(wants, |want| arrived(want.size)).await?)
    }
}
