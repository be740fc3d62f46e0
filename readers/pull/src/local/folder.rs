//! The user's folder. Paths are walked one part at a time, so no symbolic link is ever followed.

use std::fs::{self, File, TryLockError};
use std::io;
use std::os::fd::OwnedFd;
use std::path::{Path, PathBuf};

use lcc_io::{At, FileError};
use lcc_model::Sha256;
use rustix::fs::{AtFlags, FileType, Mode, OFlags, mkdirat, openat, renameat, statat, unlinkat};
use rustix::io::Errno;

use super::{disk::private_folder, name::FileName};

const READ: OFlags = OFlags::RDONLY.union(OFlags::NOFOLLOW).union(OFlags::CLOEXEC);

/// An open folder, whose files are reached by [`FileName`]. Every method blocks.
pub struct Folder {
    /// The folder's absolute path, with links resolved.
    pub path: PathBuf,
    root: OwnedFd,
}

/// What the folder has at a name.
#[derive(Debug, PartialEq, Eq)]
pub enum Found {
    /// The name is free. Of the folders on the way to it, the first `folders` exist.
    Nothing { folders: usize },
    /// A regular file.
    File { inode: u64, size: u64 },
    /// The part of the name at `depth` is a link, or a file where a folder is needed, or the
    /// reverse.
    Obstacle { depth: usize },
}

/// The result of opening, one after the other, the folders on the way to a name.
enum Walk {
    /// The folder that holds the name's last part.
    Arrived(OwnedFd),
    Stopped(Found),
}

/// What a walk does about a folder that does not exist.
#[derive(Clone, Copy, PartialEq, Eq)]
enum IfMissing {
    Stop,
    Create,
}

impl Folder {
    /// Opens the folder, and makes it first if it is missing.
    pub fn open(path: &Path) -> Result<Self, FileError> {
        fs::create_dir_all(path).at("use", path)?;
        Ok(Self {
            root: File::open(path).at("use", path)?.into(),
            path: path.canonicalize().at("use", path)?,
        })
    }

    /// Makes `.lcc`, and returns its path with a lock that keeps every other pull or mirror out.
    /// Returns `None` if one of them holds the lock.
    pub fn try_lock(&self) -> Result<Option<(PathBuf, File)>, FileError> {
        let private = self.path.join(".lcc");
        private_folder(&private)?;
        let lock = File::open(&private).at("use", &private)?;
        match lock.try_lock() {
            Ok(()) => Ok(Some((private, lock))),
            Err(TryLockError::WouldBlock) => Ok(None),
            Err(error) => Err(error).at("use", &private),
        }
    }

    fn walk(&self, name: &FileName, if_missing: IfMissing) -> io::Result<Walk> {
        let mut folder = self.root.try_clone()?;
        for (depth, part) in name.parts().take(name.parts().count() - 1).enumerate() {
            let enter = || openat(&folder, part, READ | OFlags::DIRECTORY, Mode::empty());
            folder = match enter() {
                Err(Errno::NOENT) if if_missing == IfMissing::Create => {
                    mkdirat(&folder, part, Mode::from_raw_mode(0o777)).and_then(|()| enter())?
                }
                Err(Errno::NOENT) => return Ok(Walk::Stopped(Found::Nothing { folders: depth })),
                Err(Errno::NOTDIR | Errno::LOOP) => {
                    return Ok(Walk::Stopped(Found::Obstacle { depth }));
                }
                entered => entered?,
            };
        }
        Ok(Walk::Arrived(folder))
    }

    /// Runs `action` on the last part of `name`, in the folder that holds it.
    fn in_parent<T>(
        &self,
        name: &FileName,
        if_missing: IfMissing,
        action: impl FnOnce(&OwnedFd, &[u8]) -> rustix::io::Result<T>,
    ) -> io::Result<T> {
        match self.walk(name, if_missing)? {
            Walk::Arrived(parent) => Ok(action(&parent, name.last())?),
            Walk::Stopped(_) => Err(io::ErrorKind::NotFound.into()),
        }
    }

    /// Says what is at `name`. A name that this file system does not allow counts as free.
    pub fn entry_at(&self, name: &FileName) -> Result<Found, FileError> {
        let depth = name.parts().count() - 1;
        let found = self.walk(name, IfMissing::Stop).and_then(|walk| match walk {
            Walk::Stopped(found) => Ok(found),
            Walk::Arrived(parent) => match statat(parent, name.last(), AtFlags::SYMLINK_NOFOLLOW) {
                Ok(stat) if FileType::from_raw_mode(stat.st_mode).is_file() => {
                    Ok(Found::File { inode: stat.st_ino, size: stat.st_size as u64 })
                }
                Ok(_) => Ok(Found::Obstacle { depth }),
                Err(Errno::NOENT) => Ok(Found::Nothing { folders: depth }),
                Err(errno) => Err(errno.into()),
            },
        });
        match found {
            Err(error) if is_refused_name(&error) => Ok(Found::Nothing { folders: depth }),
            found => found.at("use", self.path.join(name)),
        }
    }

    /// Copies the file at `name` into `sink`. Returns `true` if that file exists and has this hash.
    pub fn copy_checked(
        &self,
        name: &FileName,
        sha256: Sha256,
        sink: impl io::Write,
    ) -> Result<bool, FileError> {
        if !matches!(self.entry_at(name)?, Found::File { .. }) {
            return Ok(false);
        }
        let file =
            self.in_parent(name, IfMissing::Stop, |at, last| openat(at, last, READ, Mode::empty()));
        let found = file.and_then(|file| Sha256::of_copy(File::from(file), sink));
        Ok(found.at("use", self.path.join(name))? == sha256)
    }

    /// True if there is a file at `name` and it has this hash.
    pub fn holds(&self, name: &FileName, sha256: Sha256) -> Result<bool, FileError> {
        self.copy_checked(name, sha256, io::sink())
    }

    /// Moves `staged` to `name` in one step, making folders as needed. Returns `false` if this file
    /// system does not allow the name.
    pub fn install(&self, staged: &Path, name: &FileName) -> Result<bool, FileError> {
        match self.in_parent(name, IfMissing::Create, |at, last| {
            renameat(rustix::fs::CWD, staged, at, last)
        }) {
            Err(error) if is_refused_name(&error) => Ok(false),
            moved => moved.map(|()| true).at("use", self.path.join(name)),
        }
    }

    /// Moves the file at `name` out of the folder.
    pub fn take_out(&self, name: &FileName, to: &Path) -> Result<(), FileError> {
        let moved = self
            .in_parent(name, IfMissing::Stop, |at, last| renameat(at, last, rustix::fs::CWD, to));
        moved.at("use", self.path.join(name))
    }

    /// Removes the subfolder `name` if it is empty. Returns `true` if it is gone afterwards.
    pub fn remove_if_empty(&self, name: &FileName) -> Result<bool, FileError> {
        use io::ErrorKind::{DirectoryNotEmpty, NotADirectory, NotFound};
        match self
            .in_parent(name, IfMissing::Stop, |at, last| unlinkat(at, last, AtFlags::REMOVEDIR))
        {
            Err(error) if matches!(error.kind(), DirectoryNotEmpty | NotADirectory) => Ok(false),
            Err(error) if error.kind() == NotFound => Ok(true),
            removed => removed.map(|()| true).at("use", self.path.join(name)),
        }
    }

    /// Makes every write so far durable, in one call however many files there were.
    pub fn sync(&self) -> Result<(), FileError> {
        #[cfg(target_os = "linux")]
        rustix::fs::syncfs(&self.root).at("use", &self.path)?;
        #[cfg(not(target_os = "linux"))]
        rustix::fs::sync();
        Ok(())
    }
}

/// True if the error means that the file system does not allow a name. Some take only UTF-8, or
/// shorter names, or no `:` and `?`.
fn is_refused_name(error: &io::Error) -> bool {
    matches!(Errno::from_io_error(error), Some(Errno::ILSEQ | Errno::INVAL | Errno::NAMETOOLONG))
}
