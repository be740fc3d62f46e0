//! File operations that survive a power cut, for the packs here and for the spool.

use std::fs::{DirBuilder, File};
use std::os::unix::fs::DirBuilderExt;
use std::{io, panic, path::Path};

use crate::{Error, Result};

/// Names the file in an I/O error.
pub trait At<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T>;
}

impl<T> At<T> for io::Result<T> {
    fn at(self, action: &'static str, path: &Path) -> Result<T> {
        self.map_err(|cause| Error::Disk { action, path: path.to_owned(), cause })
    }
}

/// Makes the names in a folder durable. Syncing a file does not sync its name.
pub fn sync_folder(folder: &Path) -> Result<()> {
    File::open(folder).and_then(|folder| folder.sync_all()).at("sync", folder)
}

/// Makes a folder and its parents, durably and for its owner only.
pub fn create_folder(folder: &Path) -> Result<()> {
    if folder.is_dir() {
        return Ok(());
    }
    let parent = folder.parent().filter(|parent| !parent.as_os_str().is_empty());
    let parent = parent.unwrap_or(Path::new("."));
    create_folder(parent)?;
    DirBuilder::new().mode(0o700).recursive(true).create(folder).at("make the folder", folder)?;
    sync_folder(parent)
}

/// Runs blocking work off the async threads.
pub async fn unblock<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> T {
    match tokio::task::spawn_blocking(work).await.map_err(|error| error.try_into_panic()) {
        Ok(result) => result,
        Err(Ok(payload)) => panic::resume_unwind(payload),
        // The runtime is shutting down, and is about to drop this task too.
        Err(Err(_)) => std::future::pending().await,
    }
}

impl From<lcc_io::FileError> for Error {
    fn from(lcc_io::FileError { action, path, cause }: lcc_io::FileError) -> Self {
        Self::Disk { action, path, cause }
    }
}
