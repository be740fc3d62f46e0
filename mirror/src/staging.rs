//! Where a document's new bytes wait until they are durable.

use std::fs::{self, File};
use std::{io, path::PathBuf};

use lcc_model::Sha256;

use crate::error::{At, Error};
use crate::folder::{Folder, copy_and_hash};
use crate::name::{Id, Name};

pub struct Staging(PathBuf);

impl Staging {
    pub fn open(path: PathBuf) -> Result<Self, Error> {
        private_folder(&path).map(|()| Self(path))
    }

    pub fn path(&self, id: Id) -> PathBuf {
        self.0.join(id.to_string())
    }

    pub fn has(&self, id: Id) -> Result<bool, Error> {
        fs::exists(self.path(id)).at(self.path(id))
    }

    /// Whether an interrupted batch left these very bytes.
    pub fn holds(&self, id: Id, sha256: Sha256) -> Result<bool, Error> {
        match File::open(self.path(id)).and_then(|file| copy_and_hash(file, io::sink())) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
            found => Ok(found.at(self.path(id))? == sha256),
        }
    }

    pub fn create(&self, id: Id) -> Result<File, Error> {
        File::create(self.path(id)).at(self.path(id))
    }

    /// Stages a copy of the file at `name`, and says whether it had this hash.
    pub fn copy(&self, id: Id, from: &Folder, name: &Name, sha256: Sha256) -> Result<bool, Error> {
        from.read(name, sha256, self.create(id)?)
    }

    pub fn duplicate(&self, from: Id, to: Id) -> Result<(), Error> {
        fs::copy(self.path(from), self.path(to)).map(drop).at(self.path(to))
    }

    pub fn clear(&self) -> Result<(), Error> {
        let mut entries = fs::read_dir(&self.0).at(&self.0)?;
        entries.try_for_each(|entry| fs::remove_file(entry?.path())).at(&self.0)
    }
}

/// Makes one of the pull's own folders, refusing a link in its place.
pub fn private_folder(path: &std::path::Path) -> Result<(), Error> {
    fs::create_dir_all(path).at(path)?;
    if fs::symlink_metadata(path).at(path)?.is_symlink() {
        return Err(io::Error::other("it is a symbolic link, which a pull never follows")).at(path);
    }
    Ok(())
}
