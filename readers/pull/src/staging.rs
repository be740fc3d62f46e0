//! Two folders in `.lcc` for files in transit. New bodies wait in `staging` until they are durable.
//! Removed files wait in `leaving`, in case the same bytes come back under another name.
//! A third, `edited`, keeps for good what the user had edited, and a new version has replaced.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

use lcc_io::{At, FileError};
use lcc_model::Sha256;

use crate::local::disk::{empty, holds, private_folder};
use crate::local::folder::Folder;
use crate::local::name::{DocumentKey, FileName};

/// The paths of the two folders.
pub struct Staging {
    /// New bodies, each named by its document's key.
    arriving: PathBuf,
    /// Removed files, each named by its hash.
    removed: PathBuf,
}

impl Staging {
    pub fn open(private: &Path) -> Result<Self, FileError> {
        let (arriving, removed) = (private.join("staging"), private.join("leaving"));
        private_folder(&arriving)?;
        private_folder(&removed)?;
        Ok(Self { arriving, removed })
    }

    /// Where a document's new body is staged.
    pub fn path(&self, id: DocumentKey) -> PathBuf {
        self.arriving.join(id.to_string())
    }

    /// Where a removed file with this hash is kept.
    pub fn removed(&self, sha256: Sha256) -> PathBuf {
        self.removed.join(sha256.to_string())
    }

    /// A new name under which a document's edited file is kept.
    pub fn edited(&self, id: DocumentKey) -> Result<PathBuf, FileError> {
        let folder = self.removed.with_file_name("edited");
        private_folder(&folder)?;
        let now = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Ok(folder.join(format!("{}-{id}", now.as_millis())))
    }

    pub fn has(&self, id: DocumentKey) -> Result<bool, FileError> {
        fs::exists(self.path(id)).at("use", self.path(id))
    }

    /// Stages the body from what an interrupted batch or a recent removal has left. Returns `false`
    /// if they have left nothing with this hash.
    pub fn recover(&self, id: DocumentKey, sha256: Sha256) -> Result<bool, FileError> {
        let (staged, removed) = (self.path(id), self.removed(sha256));
        if holds(&removed, sha256)? {
            fs::rename(&removed, staged).at("use", removed)?;
            return Ok(true);
        }
        holds(&staged, sha256)
    }

    /// Stages a copy of the file at `name`. Returns `true` if that file had this hash.
    pub fn copy(
        &self,
        id: DocumentKey,
        from: &Folder,
        name: &FileName,
        sha256: Sha256,
    ) -> Result<bool, FileError> {
        from.copy_checked(name, sha256, File::create(self.path(id)).at("use", self.path(id))?)
    }

    /// Stages one document's staged body for another document too.
    pub fn duplicate(&self, from: DocumentKey, to: DocumentKey) -> Result<(), FileError> {
        fs::copy(self.path(from), self.path(to)).at("use", self.path(to))?;
        Ok(())
    }

    /// Deletes all staged bodies.
    pub fn clear(&self) -> Result<(), FileError> {
        empty(&self.arriving)
    }

    pub fn delete_removed(&self) -> Result<(), FileError> {
        empty(&self.removed)
    }
}
