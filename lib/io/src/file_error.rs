//! I/O errors that name their file.

use std::io;
use std::path::{Path, PathBuf};

/// An I/O error, with the file that it is about and what was being done to it.
#[derive(Debug, thiserror::Error)]
#[error("cannot {action} {}: {cause}", path.display())]
pub struct FileError {
    /// A verb that fits into "cannot … FILE", such as `read` or `make the folder`.
    pub action: &'static str,
    pub path: PathBuf,
    pub cause: io::Error,
}

/// Turns an I/O error into a [`FileError`], as in `File::open(path).at("open", path)`.
pub trait At<T> {
    fn at(self, action: &'static str, path: impl AsRef<Path>) -> Result<T, FileError>;
}

impl<T, E: Into<io::Error>> At<T> for Result<T, E> {
    fn at(self, action: &'static str, path: impl AsRef<Path>) -> Result<T, FileError> {
        self.map_err(|cause| FileError { action, path: path.as_ref().into(), cause: cause.into() })
    }
}
