//! One open pack.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::{path::PathBuf, sync::Arc, thread, time::Duration};

use lcc_io::{At, NewerFormat};

use crate::{Bucket, Error, PackId, Result};

const MAGIC: &[u8; 7] = b"LCCPACK";
const FORMAT: u8 = 1;
/// Where the first record of a pack begins.
pub const PACK_HEADER: u64 = 8;

/// An open pack: a file, an object of a bucket, or a scratch copy of such an object.
pub struct Pack {
    pub id: PackId,
    /// The pack itself, or a scratch copy of an object. `None` for an object that is read in ranges.
    file: Option<File>,
    path: PathBuf,
    bucket: Option<Arc<Bucket>>,
}

/// A pack, with the right to append to it or to delete it. Dropping it unlocks the pack.
pub struct PackLock(Arc<Pack>);

impl Pack {
    pub(crate) fn local(id: PackId, file: File, path: PathBuf) -> Arc<Self> {
        Arc::new(Self { id, file: Some(file), path, bucket: None })
    }

    pub(crate) fn copy(id: PackId, file: File, path: PathBuf, bucket: Arc<Bucket>) -> Arc<Self> {
        Arc::new(Self { id, file: Some(file), path, bucket: Some(bucket) })
    }

    pub(crate) fn remote(id: PackId, bucket: Arc<Bucket>) -> Arc<Self> {
        Arc::new(Self { id, file: None, path: id.to_string().into(), bucket: Some(bucket) })
    }

    /// True if each read is a request to the bucket.
    pub fn is_remote(&self) -> bool {
        self.file.is_none()
    }

    fn lockable(&self) -> Option<&File> {
        self.file.as_ref().filter(|_| self.bucket.is_none())
    }

    /// Locks the pack. `None` if someone else holds the lock, or has deleted the pack.
    pub fn try_lock(self: &Arc<Self>) -> Result<Option<PackLock>> {
        let Some(file) = self.lockable() else { return Ok(Some(PackLock(self.clone()))) };
        match file.try_lock() {
            Ok(()) => {
                let lock = PackLock(self.clone());
                Ok((file.metadata().at("look at", &self.path)?.nlink() > 0).then_some(lock))
            }
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Ok(Err(error).at("lock", &self.path)?),
        }
    }

    /// Like [`Self::try_lock`], but tries again every millisecond for so many milliseconds.
    pub fn lock_within(self: &Arc<Self>, milliseconds: u32) -> Result<Option<PackLock>> {
        for _ in 0..milliseconds {
            if let Some(lock) = self.try_lock()? {
                return Ok(Some(lock));
            }
            thread::sleep(Duration::from_millis(1));
        }
        Ok(None)
    }

    /// Up to `length` bytes: fewer if the pack ends sooner.
    pub fn read_at(&self, offset: u64, length: usize) -> Result<Vec<u8>> {
        let Some(file) = &self.file else {
            let bytes = self.bucket.as_ref().map(|bucket| bucket.read_at(self.id, offset, length));
            return bytes
                .transpose()?
                .flatten()
                .ok_or_else(|| Error::PackGone(self.id.to_string()));
        };
        let (mut bytes, mut filled) = (vec![0; length], 0);
        while filled < length {
            match file.read_at(&mut bytes[filled..], offset + filled as u64) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Ok(Err(error).at("read", &self.path)?),
            }
        }
        bytes.truncate(filled);
        Ok(bytes)
    }

    /// Refuses a pack that a later lcc wrote. A damaged header is no obstacle to reading records.
    pub fn check_format(&self) -> Result<()> {
        match self.read_at(0, PACK_HEADER as usize)?.strip_prefix(MAGIC) {
            Some(&[found]) if found > FORMAT => {
                let what = self.id.to_string();
                Err(NewerFormat { what, found: found.into(), known: FORMAT.into() }.into())
            }
            _ => Ok(()),
        }
    }

    /// The file behind the pack. A pack that is read in ranges has none.
    pub fn file(&self) -> Result<&File> {
        Ok(self.file.as_ref().ok_or(ErrorKind::Unsupported).at("write", &self.path)?)
    }
}

impl PackLock {
    pub fn pack(&self) -> &Arc<Pack> {
        &self.0
    }

    pub(crate) fn write_header(&self) -> Result<()> {
        self.write_at(0, &[&MAGIC[..], &[FORMAT]].concat())
    }

    pub fn write_at(&self, offset: u64, bytes: &[u8]) -> Result<()> {
        self.file()?.write_all_at(bytes, offset).at("write", &self.path)?;
        Ok(())
    }

    /// Makes what was written durable: syncs the file, or uploads it.
    pub fn sync(&self) -> Result<()> {
        match &self.bucket {
            Some(bucket) => bucket.upload(self.id, self.file()?),
            None => Ok(self.file()?.sync_data().at("sync", &self.path)?),
        }
    }

    /// Gives back the space of a range of a local pack, in which no blob may lie.
    pub fn punch_hole(&self, range: std::ops::Range<u64>) -> Result<()> {
        Ok(lcc_io::files::punch_hole(&self.path, range)?)
    }

    /// Deletes the pack. That is not synced: a pack that comes back after a power cut is unknown to
    /// the catalog, and is deleted again.
    pub fn delete(self) -> Result<()> {
        match &self.bucket {
            Some(bucket) => bucket.delete(self.id),
            None => Ok(fs::remove_file(&self.path).at("delete", &self.path)?),
        }
    }

    /// Deletes a new file that could not be finished, so that it does not hold on to a full disk.
    pub(crate) fn abandon(self, cause: Error) -> Error {
        if self.bucket.is_none()
            && let Err(error) = self.delete()
        {
            tracing::warn!(%error, "an unfinished pack is left for compaction");
        }
        cause
    }
}

impl std::ops::Deref for PackLock {
    type Target = Pack;

    fn deref(&self) -> &Pack {
        &self.0
    }
}

impl Drop for PackLock {
    fn drop(&mut self) {
        if let Some(Err(error)) = self.lockable().map(File::unlock) {
            tracing::warn!(%error, pack = %self.id, "cannot unlock");
        }
    }
}
