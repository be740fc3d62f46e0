//! The content: bodies as zstd blocks in pack files.
//!
//! Whoever holds a pack's file lock may append to it or delete it. A writer holds the lock until
//! the catalog has recorded what it appended, so compaction may run in any process.

mod body;
mod packer;
pub(crate) mod record;

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::path::PathBuf;
use std::sync::Arc;

pub use body::Body;
pub use packer::{Packed, Packer, Staged};

use crate::catalog::{PackId, random_id};
use crate::disk::{self, At};
use crate::{Error, Result};

const MAGIC: &[u8; 7] = b"LCCPACK";
const FORMAT: u8 = 1;
/// Where the first record of a pack begins.
pub(crate) const PACK_HEADER: u64 = 8;

/// The folder of packs.
#[derive(Clone)]
pub(crate) struct Content {
    folder: Arc<PathBuf>,
}

/// An open pack.
pub(crate) struct Pack {
    pub id: PackId,
    file: File,
    path: PathBuf,
}

/// The right to append to a pack or to delete it.
pub(crate) struct Lock(Arc<Pack>);

impl Content {
    pub fn open(folder: PathBuf) -> Result<Self> {
        disk::create_folder(&folder)?;
        Ok(Self { folder: folder.into() })
    }

    /// Every pack, with its size.
    pub fn list(&self) -> Result<Vec<(PackId, u64)>> {
        let mut packs = Vec::new();
        for entry in fs::read_dir(&*self.folder).at("list", &self.folder)? {
            let entry = entry.at("list", &self.folder)?;
            if let Some(id) = entry.file_name().to_str().and_then(PackId::from_name)
                && let Some(metadata) =
                    unless_gone(entry.metadata()).at("look at", &entry.path())?
            {
                packs.push((id, metadata.len()));
            }
        }
        Ok(packs)
    }

    /// `None` if there is no such pack.
    pub fn read(&self, id: PackId) -> Result<Option<Arc<Pack>>> {
        let path = self.folder.join(id.to_string());
        let file = unless_gone(File::open(&path)).at("open", &path)?;
        Ok(file.map(|file| Arc::new(Pack { id, file, path })))
    }

    /// Begins a pack. Its name is durable on return; its bytes are after [`Pack::sync`].
    pub fn create(&self) -> Result<Lock> {
        loop {
            let id = PackId(random_id());
            let path = self.folder.join(id.to_string());
            let file = File::create_new(&path).at("create", &path)?;
            // Compaction may take an empty pack for a leftover in the moment before it is locked.
            if let Some(lock) = Arc::new(Pack { id, file, path }).try_lock()? {
                let begun = (&lock.file)
                    .write_all(&[&MAGIC[..], &[FORMAT]].concat())
                    .at("write", &lock.path);
                return match begun.and_then(|()| disk::sync_folder(&self.folder)) {
                    Ok(()) => Ok(lock),
                    Err(error) => Err(lock.abandon(error)),
                };
            }
        }
    }
}

impl Pack {
    /// `None` if someone else holds the lock, or has deleted the pack.
    pub fn try_lock(self: &Arc<Self>) -> Result<Option<Lock>> {
        match self.file.try_lock() {
            Ok(()) => {
                let lock = Lock(self.clone());
                Ok((self.file.metadata().at("look at", &self.path)?.nlink() > 0).then_some(lock))
            }
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Err(error).at("lock", &self.path),
        }
    }

    /// Like [`Self::try_lock`], once a millisecond.
    pub fn lock_within(self: &Arc<Self>, milliseconds: u32) -> Result<Option<Lock>> {
        for _ in 0..milliseconds {
            if let Some(lock) = self.try_lock()? {
                return Ok(Some(lock));
            }
            std::thread::sleep(std::time::Duration::from_millis(1));
        }
        Ok(None)
    }

    /// Up to `length` bytes: fewer if the pack ends sooner.
    pub fn read_at(&self, offset: u64, length: usize) -> Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        let mut filled = 0;
        while filled < length {
            match self.file.read_at(&mut bytes[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error).at("read", &self.path),
            }
        }
        bytes.truncate(filled);
        Ok(bytes)
    }

    /// Refuses a pack that a later lcc wrote. A damaged header is no obstacle to reading records.
    pub fn check_format(&self) -> Result<()> {
        match self.read_at(0, PACK_HEADER as usize)?.strip_prefix(MAGIC) {
            Some(&[found]) if found > FORMAT => Err(Error::NewerFormat {
                what: self.path.display().to_string(),
                found: found.into(),
                known: FORMAT.into(),
            }),
            _ => Ok(()),
        }
    }
}

impl Lock {
    pub fn pack(&self) -> &Arc<Pack> {
        &self.0
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file.write_all_at(bytes, offset).at("write", &self.path)
    }

    pub fn sync(&self) -> Result<()> {
        self.file.sync_data().at("sync", &self.path)
    }

    /// The removal is not synced: a pack that comes back is a leftover, and is deleted again.
    pub fn delete(self) -> Result<()> {
        fs::remove_file(&self.path).at("delete", &self.path)
    }

    /// Deletes a new pack that could not be finished, so that it does not hold on to a full disk.
    pub fn abandon(self, cause: Error) -> Error {
        if let Err(error) = self.delete() {
            tracing::warn!(%error, "an unfinished pack is left for compaction");
        }
        cause
    }
}

impl std::ops::Deref for Lock {
    type Target = Pack;

    fn deref(&self) -> &Pack {
        &self.0
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        if let Err(error) = self.file.unlock() {
            tracing::warn!(%error, pack = %self.id, "cannot unlock");
        }
    }
}

fn unless_gone<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
