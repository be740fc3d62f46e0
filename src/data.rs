//! The flags that say where a cache's data is, and opening the store there.

use std::fs::{File, TryLockError};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use lcc_catalog::OpenAs;
use lcc_io::unblock;
use lcc_store::{Store, StoreLocation};

use crate::{defaults, exit::Exit};

#[derive(clap::Args, Clone)]
pub struct Data {
    /// The cache's data folder
    #[arg(long = "data", value_name = "DIR", default_value = defaults::DATA, global = true)]
    pub folder: PathBuf,

    /// Keep the catalog in PostgreSQL: postgres://USER@HOST/DATABASE. Put its password in PGPASSWORD
    #[arg(long, value_name = "URL", env = "LCC_STORE", hide_env_values = true, global = true)]
    pub store: Option<String>,

    /// Keep the content in a bucket: s3://BUCKET/PREFIX, with the usual AWS_* variables. The catalog remembers it
    #[arg(long, value_name = "URL", global = true)]
    pub content: Option<String>,
}

impl Data {
    /// A cache whose catalog and content are both in `folder`.
    pub fn in_folder(folder: PathBuf) -> Self {
        Self { folder, store: None, content: None }
    }

    pub fn location(&self) -> StoreLocation {
        StoreLocation {
            folder: self.folder.clone(),
            catalog: self.store.clone(),
            content: self.content.clone(),
        }
    }

    pub async fn open(&self, open_as: OpenAs) -> Result<Store> {
        let location = self.location();
        let store = unblock(move || Store::open_at(&location, open_as)).await;
        store.with_context(|| match self.store {
            Some(_) => "cannot open the catalog that --store names".into(),
            None => format!("cannot open the cache in {}", self.folder.display()),
        })
    }

    /// Takes the lock that a server holds on its data folder. It is held until the file is dropped.
    pub fn lock(&self) -> Result<File> {
        let path = self.folder.join("server.lock");
        let file =
            File::create(&path).with_context(|| format!("cannot create {}", path.display()))?;
        match file.try_lock() {
            Ok(()) => Ok(file),
            Err(TryLockError::WouldBlock) => {
                bail!(
                    "another `lcc serve` is already running on {}; stop it, or choose another --data",
                    self.folder.display()
                )
            }
            Err(TryLockError::Error(error)) => {
                Err(error).with_context(|| format!("cannot lock {}", path.display()))
            }
        }
    }

    /// Opens the store for a command, and runs `work` on it off the async threads.
    pub async fn with<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        if !self.location().may_hold_cache() {
            tracing::info!("{} holds no cache yet, so this begins one", self.folder.display());
        }
        self.open(OpenAs::Command).await?.run(work).await
    }
}

/// Fails if the store is a front's. A front has no providers or documents of its own, and would
/// never look at any that it was given.
pub fn refuse_front(store: &Store) -> Result<()> {
    if store.catalog.shard_map().sub_caches()?.is_empty() {
        return Ok(());
    }
    let advice =
        "this is a front: give the --data or --store of a sub-cache, which `lcc front list` shows";
    Err(Exit::Usage.because(anyhow!(advice)))
}
