//! Operations on lcc's own files and folders inside the user's folder. They all block.

use std::{fs, io, path::Path};

use lcc_io::files::{hash, if_present};
use lcc_io::{At, FileError};
use lcc_model::Sha256;

/// True if there is a file at `path` and it has this hash.
pub fn holds(path: &Path, sha256: Sha256) -> Result<bool, FileError> {
    Ok(if_present(hash(path)).at("use", path)? == Some(sha256))
}

/// Deletes every file in `folder`, which must have no subfolders.
pub fn empty(folder: &Path) -> Result<(), FileError> {
    fs::read_dir(folder)
        .at("use", folder)?
        .try_for_each(|entry| fs::remove_file(entry?.path()))
        .at("use", folder)
}

/// Makes one of lcc's own folders, refusing a link in its place.
pub fn private_folder(path: &Path) -> Result<(), FileError> {
    fs::create_dir_all(path).at("use", path)?;
    if fs::symlink_metadata(path).at("use", path)?.is_symlink() {
        return Err(io::Error::other("it is a symbolic link, which lcc never follows"))
            .at("use", path);
    }
    Ok(())
}

/// Deletes a folder with all that it holds. A folder that is missing is no error.
pub fn remove_folder(path: &Path) -> Result<(), FileError> {
    if_present(fs::remove_dir_all(path)).at("use", path)?;
    Ok(())
}
