//! The arguments that say where a cache's data is.

use std::path::PathBuf;

use anyhow::{Context, Result};
use lcc_store::{Opener, Store, disk::unblock};

use crate::cli::DEFAULT_DATA;

#[derive(clap::Args, Clone)]
pub struct Data {
    /// The cache's data folder
    #[arg(long = "data", value_name = "DIR", default_value = DEFAULT_DATA, global = true)]
    pub folder: PathBuf,
}

impl Data {
    pub async fn open(&self, opener: Opener) -> Result<Store> {
        let folder = self.folder.clone();
        let store = unblock(move || Store::open(&folder, opener)).await;
        store.with_context(|| format!("cannot open the cache in {}", self.folder.display()))
    }

    /// Opens the store for a command, and runs its blocking work.
    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        self.open(Opener::Command).await?.run(work).await
    }
}
