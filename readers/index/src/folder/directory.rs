//! The files of an index, such that any user who may read the folder can search it.
//!
//! tantivy's own directory writes its list of segments for the owner alone, and has each reader write
//! to a lock file. Here the writer locks the folder itself, and a search that loses a file to a merge
//! begins again.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tantivy::directory::error::{DeleteError, LockError, OpenReadError, OpenWriteError};
use tantivy::directory::{
    Directory, DirectoryLock, FileHandle, Lock, MmapDirectory, WatchCallback, WatchHandle, WritePtr,
};

use crate::Error;

/// The file that lists the segments, and holds the checkpoint.
pub const META: &str = "meta.json";

#[derive(Debug, Clone)]
pub struct SharedDirectory {
    folder: PathBuf,
    files: MmapDirectory,
}

impl SharedDirectory {
    pub fn open(folder: &Path) -> Result<Self, Error> {
        let files = MmapDirectory::open(folder).map_err(|error| super::fault(folder, error))?;
        Ok(Self { folder: folder.into(), files })
    }
}

impl Directory for SharedDirectory {
    fn atomic_write(&self, path: &Path, data: &[u8]) -> io::Result<()> {
        let draft = self.folder.join(format!(".{}.new", path.display()));
        let mut file = File::create(&draft)?;
        file.write_all(data)?;
        file.sync_data()?;
        fs::rename(draft, self.folder.join(path))?;
        // The segments that it no longer lists are deleted next.
        if path == Path::new(META) { self.sync_directory() } else { Ok(()) }
    }

    fn acquire_lock(&self, _: &Lock) -> Result<DirectoryLock, LockError> {
        Ok(Box::new(()).into())
    }

    fn watch(&self, _: WatchCallback) -> tantivy::Result<WatchHandle> {
        Ok(WatchHandle::empty())
    }

    fn get_file_handle(&self, path: &Path) -> Result<Arc<dyn FileHandle>, OpenReadError> {
        self.files.get_file_handle(path)
    }

    fn delete(&self, path: &Path) -> Result<(), DeleteError> {
        self.files.delete(path)
    }

    fn exists(&self, path: &Path) -> Result<bool, OpenReadError> {
        self.files.exists(path)
    }

    fn open_write(&self, path: &Path) -> Result<WritePtr, OpenWriteError> {
        // A run that was killed in a commit leaves files under names that the next run chooses too.
        lcc_io::files::if_present(fs::remove_file(self.folder.join(path)))
            .map_err(|error| OpenWriteError::wrap_io_error(error, path.into()))?;
        self.files.open_write(path)
    }

    fn atomic_read(&self, path: &Path) -> Result<Vec<u8>, OpenReadError> {
        self.files.atomic_read(path)
    }

    fn sync_directory(&self) -> io::Result<()> {
        self.files.sync_directory()
    }
}
