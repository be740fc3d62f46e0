//! The place in which one cache's packs lie: a folder, or a bucket.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use lcc_io::At;
use lcc_io::files::{self, if_present};

use crate::{Bucket, Pack, PackId, PackLock, Result};

/// For this long after its upload, a pack may be missing from the catalog because its commit is
/// still on its way.
const UPLOAD_GRACE: SignedDuration = SignedDuration::from_mins(10);

/// All packs of one cache. Clones share them.
#[derive(Clone)]
pub enum Packs {
    Folder(Arc<Path>),
    /// A bucket, and a local folder for the packs that are being uploaded or downloaded.
    Bucket(Arc<Bucket>, PathBuf),
}

/// A pack, as a listing shows it.
pub struct ListedPack {
    pub id: PackId,
    pub size: u64,
    /// True if it was uploaded so lately that a writer may be about to record it. In a folder, the
    /// pack's lock shows that instead.
    pub is_fresh: bool,
}

impl Packs {
    pub fn is_bucket(&self) -> bool {
        matches!(self, Self::Bucket(..))
    }

    /// Shows that the folder or the bucket can be reached. It writes nothing.
    pub fn probe(&self) -> Result<()> {
        match self {
            Self::Bucket(bucket, _) => bucket.probe(),
            Self::Folder(folder) => Ok(folder.read_dir().map(drop).at("list", folder)?),
        }
    }

    pub fn list(&self) -> Result<Vec<ListedPack>> {
        let folder = match self {
            Self::Folder(folder) => folder,
            Self::Bucket(bucket, _) => {
                let settled = Timestamp::now() - UPLOAD_GRACE;
                let listed =
                    |(id, size, uploaded)| ListedPack { id, size, is_fresh: uploaded > settled };
                return Ok(bucket.list()?.into_iter().map(listed).collect());
            }
        };
        let mut packs = Vec::new();
        for entry in fs::read_dir(folder).at("list", folder)? {
            let entry = entry.at("list", folder)?;
            if let Some(id) = entry.file_name().to_str().and_then(PackId::from_name)
                && let Some(metadata) = if_present(entry.metadata()).at("look at", entry.path())?
            {
                packs.push(ListedPack { id, size: metadata.len(), is_fresh: false });
            }
        }
        Ok(packs)
    }

    /// Opens a pack to read a few records. `None` if there is no such file. A missing object of a
    /// bucket shows only when it is read.
    pub fn read(&self, id: PackId) -> Result<Option<Arc<Pack>>> {
        Ok(match self {
            Self::Bucket(bucket, _) => Some(Pack::remote(id, bucket.clone())),
            Self::Folder(folder) => {
                let path = folder.join(id.to_string());
                if_present(File::open(&path))
                    .at("open", &path)?
                    .map(|file| Pack::local(id, file, path))
            }
        })
    }

    /// Opens a pack to read all of it, which for a bucket is a download. `None` if there is no such
    /// pack.
    pub fn read_whole(&self, id: PackId) -> Result<Option<Arc<Pack>>> {
        let Self::Bucket(bucket, scratch) = self else { return self.read(id) };
        let file = tempfile::tempfile_in(scratch).at("create a file in", scratch)?;
        Ok(bucket
            .download(id, &file)?
            .then(|| Pack::copy(id, file, scratch.clone(), bucket.clone())))
    }

    /// Begins a new pack. It is durable after [`PackLock::sync`].
    pub(crate) fn create(&self) -> Result<PackLock> {
        loop {
            let id = PackId::random();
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
        if let Self::Folder(folder) = self {
            files::sync_folder(folder)?;
        }
        Ok(())
    }
}
