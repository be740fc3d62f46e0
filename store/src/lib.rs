//! The catalog (SQL) and the content (packs). All SQL lives here.
//!
//! Every method blocks: call it from a thread of your own, or through [`Store::run`].
//! `docs/storage.md` gives the formats and the order of writes.

mod catalog;
mod content;
pub mod disk;
mod error;
mod sql;
#[cfg(test)]
mod tests;
mod upkeep;

use std::path::{Path, PathBuf};

pub use catalog::*;
pub use content::{Body, Packed, Packer, Staged};
pub use error::{Error, Result};
#[cfg(fuzzing)]
pub use upkeep::fuzzing;
pub use upkeep::{Compacted, Compactor, Damage, Effort, Findings, Repaired};

use content::Content;

/// A handle on one cache's data. Clones share it.
#[derive(Clone)]
pub struct Store {
    pub catalog: Catalog,
    content: Content,
    folder: PathBuf,
}

/// Who opens the store, which decides how long a write waits for another process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Opener {
    /// Gives up soon, since it has a spool to fall back on.
    Server,
    Command,
}

impl Store {
    /// Opens the data folder, making it if it is new.
    pub fn open(folder: &Path, opener: Opener) -> Result<Self> {
        disk::create_folder(folder)?;
        let content = Content::open(folder.join("packs"))?;
        let file = folder.join("catalog.sqlite");
        // A fresh catalog would take every pack for garbage.
        if !content.list()?.is_empty() && !file.metadata().is_ok_and(|file| file.len() > 0) {
            return Err(Error::CatalogMissing(file));
        }
        Ok(Self { catalog: Catalog::open(file, opener)?, content, folder: folder.to_owned() })
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    /// Runs blocking work on the store without holding up the async threads.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> T {
        let store = self.clone();
        disk::unblock(move || work(&store)).await
    }
}
