//! Where an export is written.

use std::fs::{self, File, Permissions};
use std::io::{self, ErrorKind};
use std::os::{fd::AsFd, unix::fs::PermissionsExt};
use std::path::{self, Path, PathBuf};

use lcc_io::files::{folder_of, sync_folder};
use lcc_io::unblock;
use tempfile::TempPath;
use tokio::io::AsyncWriteExt;

/// A stream, or a temporary file that gets its final name in [`Self::finish`]. Dropping it before
/// that leaves an earlier file of that name as it was.
pub struct Destination {
    file: tokio::fs::File,
    /// The temporary name and the final one. A pipe or a device has neither.
    names: Option<(TempPath, PathBuf)>,
}

impl Destination {
    pub fn stdout() -> io::Result<Self> {
        Ok(Self::stream(io::stdout().as_fd().try_clone_to_owned()?.into()))
    }

    pub fn create(path: &Path) -> io::Result<Self> {
        let (path, permissions) = match fs::metadata(path) {
            Ok(earlier) if earlier.is_file() => (path.canonicalize()?, earlier.permissions()),
            // Renaming would replace a pipe or a device with a file.
            Ok(_) => return File::create(path).map(Self::stream),
            Err(error) if error.kind() == ErrorKind::NotFound => {
                (path::absolute(path)?, Permissions::from_mode(0o666))
            }
            Err(error) => return Err(error),
        };
        let mut builder = tempfile::Builder::new();
        builder.prefix(".lcc-export-").permissions(permissions);
        let (file, temporary) = builder.tempfile_in(folder_of(&path))?.into_parts();
        Ok(Self { file: file.into(), names: Some((temporary, path)) })
    }

    fn stream(file: File) -> Self {
        Self { file: file.into(), names: None }
    }

    pub async fn write(&mut self, piece: &[u8]) -> io::Result<()> {
        self.file.write_all(piece).await
    }

    /// Flushes what was written. A file is also synced and given its final name.
    pub async fn finish(mut self) -> io::Result<()> {
        self.file.flush().await?;
        let Some((temporary, path)) = self.names else { return Ok(()) };
        self.file.sync_all().await?;
        temporary.persist(&path)?;
        unblock(move || sync_folder(folder_of(&path))).await.map_err(|error| error.cause)
    }
}
