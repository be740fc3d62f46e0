//! File operations that several parts share. They all block.

use std::fs::{DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::DirBuilderExt;
use std::path::Path;

use lcc_model::Sha256;

use crate::{At, FileError};

/// Makes the names in a folder durable. Syncing a file does not sync its name.
pub fn sync_folder(folder: &Path) -> Result<(), FileError> {
    File::open(folder).and_then(|folder| folder.sync_all()).at("sync", folder)
}

/// Makes a folder and its parents, durably and for its owner only.
pub fn create_folder(folder: &Path) -> Result<(), FileError> {
    if folder.is_dir() {
        return Ok(());
    }
    let parent = folder_of(folder);
    create_folder(parent)?;
    DirBuilder::new().mode(0o700).recursive(true).create(folder).at("make the folder", folder)?;
    sync_folder(parent)
}

/// The folder that holds `path`. For a bare name, that is `.`.
pub fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The absolute path of the file that `path` leads to through any links. It need not exist, but is
/// refused if it is a folder, a device or the like.
pub fn follow_links(path: &Path) -> Result<std::path::PathBuf, FileError> {
    const MOST_LINKS: usize = 40;
    let mut file = std::path::absolute(path).at("use", path)?;
    for _ in 0..MOST_LINKS {
        match if_present(std::fs::symlink_metadata(&file)).at("use", path)? {
            Some(found) if found.is_symlink() => {
                file = folder_of(&file).join(std::fs::read_link(&file).at("use", path)?);
            }
            Some(found) if !found.is_file() => break,
            _ => return Ok(file),
        }
    }
    Err(io::Error::other("it is not a regular file")).at("use", path)
}

/// Turns "not found" into `None`, for a file that may rightly be missing.
pub fn if_present<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        result => result.map(Some),
    }
}

/// The SHA-256 of a file, read in constant memory.
pub fn hash(path: &Path) -> io::Result<Sha256> {
    Sha256::of_copy(File::open(path)?, io::sink())
}

/// Gives the space of a range back to the disk. It then reads as zeros, and the file keeps its size.
pub fn punch_hole(path: &Path, range: std::ops::Range<u64>) -> Result<(), FileError> {
    let file = File::options().write(true).open(path).at("open", path)?;
    #[cfg(target_os = "linux")]
    let punched = {
        use rustix::fs::{FallocateFlags as Flags, fallocate};
        let flags = Flags::PUNCH_HOLE | Flags::KEEP_SIZE;
        fallocate(file, flags, range.start, range.end - range.start).map_err(std::io::Error::from)
    };
    #[cfg(not(target_os = "linux"))]
    let punched = Err::<(), _>(std::io::Error::from(std::io::ErrorKind::Unsupported));
    punched.at("free a part of", path)
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::PermissionsExt;

    use super::*;

    #[test]
    fn new_folders_are_for_their_owner_only() {
        let root = tempfile::tempdir().unwrap();
        create_folder(&root.path().join("a/b")).unwrap();
        for made in ["a", "a/b"] {
            let mode = root.path().join(made).metadata().unwrap().permissions().mode();
            assert_eq!(mode & 0o777, 0o700, "{made}");
        }
    }

    #[test]
    fn an_error_names_the_action_and_the_file() {
        let root = tempfile::tempdir().unwrap();
        let missing = root.path().join("missing");
        let message = sync_folder(&missing).unwrap_err().to_string();
        assert!(message.starts_with(&format!("cannot sync {}: ", missing.display())), "{message}");
    }

    #[test]
    fn only_a_missing_file_is_no_error() {
        let root = tempfile::tempdir().unwrap();
        assert_eq!(if_present(hash(&root.path().join("missing"))).unwrap(), None);
        assert!(if_present(hash(root.path())).is_err());
    }
}
