//! The content: bodies as zstd blocks in packs, which lie in a folder or in a bucket.
//!
//! In a folder, whoever holds a pack's file lock may append to it or delete it. A writer holds the
//! lock until the catalog has recorded what it appended, so compaction may run in any process.
//! In a bucket a pack never changes, and the catalog notes each one that is deleted, so that a
//! writer that was slow cannot record it afterwards.

mod body;
mod bucket;
mod dictionary;
mod pack;
mod packer;
pub(crate) mod record;

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

pub use body::Body;
pub(crate) use bucket::Bucket;
pub(crate) use dictionary::{Dictionaries, DictionaryId};
pub(crate) use pack::{Lock, PACK_HEADER, Pack};
pub(crate) use packer::FULL;
pub use packer::{Packed, Packer, Staged};

use crate::Result;
use crate::catalog::{PackId, random_id};
use crate::disk::{self, At};

/// An object that the catalog does not know is left alone this long: its commit may be on its way.
const UPLOAD_GRACE: SignedDuration = SignedDuration::from_mins(10);

#[derive(Clone)]
pub(crate) enum Content {
    Folder(Arc<Path>),
    /// With a folder for the packs on their way in or out.
    Bucket(Arc<Bucket>, PathBuf),
}

pub(crate) struct Listed {
    pub id: PackId,
    pub size: u64,
    /// It may be new, and nothing shows whether a writer is about to record it.
    pub is_fresh: bool,
}

impl Content {
    pub fn is_bucket(&self) -> bool {
        matches!(self, Self::Bucket(..))
    }

    pub fn list(&self) -> Result<Vec<Listed>> {
        let folder = match self {
            Self::Folder(folder) => folder,
            Self::Bucket(bucket, _) => {
                let settled = Timestamp::now() - UPLOAD_GRACE;
                let listed =
                    |(id, size, uploaded)| Listed { id, size, is_fresh: uploaded > settled };
                return Ok(bucket.list()?.into_iter().map(listed).collect());
            }
        };
        let mut packs = Vec::new();
        for entry in fs::read_dir(folder).at("list", folder)? {
            let entry = entry.at("list", folder)?;
            if let Some(id) = entry.file_name().to_str().and_then(PackId::from_name)
                && let Some(metadata) =
                    unless_gone(entry.metadata()).at("look at", &entry.path())?
            {
                packs.push(Listed { id, size: metadata.len(), is_fresh: false });
            }
        }
        Ok(packs)
    }

    /// For reading a few records. `None` if there is no such file; a missing object shows only
    /// when it is read.
    pub fn read(&self, id: PackId) -> Result<Option<Arc<Pack>>> {
        Ok(match self {
            Self::Bucket(bucket, _) => Some(Pack::remote(id, bucket.clone())),
            Self::Folder(folder) => {
                let path = folder.join(id.to_string());
                unless_gone(File::open(&path))
                    .at("open", &path)?
                    .map(|file| Pack::local(id, file, path))
            }
        })
    }

    /// For reading all of a pack. `None` if there is no such pack.
    pub fn read_whole(&self, id: PackId) -> Result<Option<Arc<Pack>>> {
        let Self::Bucket(bucket, scratch) = self else { return self.read(id) };
        let file = tempfile::tempfile_in(scratch).at("create a file in", scratch)?;
        Ok(bucket
            .download(id, &file)?
            .then(|| Pack::copy(id, file, scratch.clone(), bucket.clone())))
    }

    /// Begins a pack. It is durable after [`Lock::sync`].
    pub fn create(&self) -> Result<Lock> {
        loop {
            let id = PackId(random_id());
            let pack = match self {
                Self::Bucket(bucket, scratch) => {
                    let file = tempfile::tempfile_in(scratch).at("create a file in", scratch)?;
                    Pack::copy(id, file, scratch.clone(), bucket.clone())
                }
                Self::Folder(folder) => {
                    let path = folder.join(id.to_string());
                    Pack::local(id, File::create_new(&path).at("create", &path)?, path)
                }
            };
            // Compaction may take an empty file for a leftover in the moment before it is locked.
            if let Some(lock) = pack.try_lock()? {
                return match lock.write_header().and_then(|()| self.sync_names()) {
                    Ok(()) => Ok(lock),
                    Err(error) => Err(lock.abandon(error)),
                };
            }
        }
    }

    fn sync_names(&self) -> Result<()> {
        if let Self::Folder(folder) = self { disk::sync_folder(folder) } else { Ok(()) }
    }
}

pub(crate) fn unless_gone<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}
