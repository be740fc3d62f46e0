//! File operations that pulls and mirrors share. They block, and their errors name the file.

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

use lcc_model::Sha256;

use crate::Error;

/// Names the file that an I/O error is about.
pub trait At<T> {
    fn at(self, path: impl AsRef<Path>) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> At<T> for Result<T, E> {
    fn at(self, path: impl AsRef<Path>) -> Result<T, Error> {
        self.map_err(|cause| Error::Disk { path: path.as_ref().into(), cause: cause.into() })
    }
}

pub fn hash(path: &Path) -> io::Result<Sha256> {
    Sha256::of_copy(File::open(path)?, io::sink())
}

pub fn holds(path: &Path, sha256: Sha256) -> Result<bool, Error> {
    match hash(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(false),
        found => Ok(found.at(path)? == sha256),
    }
}

pub fn empty(folder: &Path) -> Result<(), Error> {
    fs::read_dir(folder).at(folder)?.try_for_each(|entry| fs::remove_file(entry?.path())).at(folder)
}

/// Makes one of lcc's own folders, refusing a link in its place.
pub fn private_folder(path: &Path) -> Result<(), Error> {
    fs::create_dir_all(path).at(path)?;
    if fs::symlink_metadata(path).at(path)?.is_symlink() {
        return Err(io::Error::other("it is a symbolic link, which lcc never follows")).at(path);
    }
    Ok(())
}

pub fn sync_folder(folder: &Path) -> Result<(), Error> {
    File::open(folder).and_then(|folder| folder.sync_all()).at(folder)
}

pub fn remove_folder(path: &Path) -> Result<(), Error> {
    if_present(fs::remove_dir_all(path)).at(path)
}

pub fn if_present(removed: io::Result<()>) -> io::Result<()> {
    removed.or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })
}
