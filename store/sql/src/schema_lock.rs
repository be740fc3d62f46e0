//! The lock under which a process changes the definitions of the tables. Others share it while they
//! find out which tables there are.
//!
//! On SQLite it is a [`FileLock`], taken before the database is opened. On PostgreSQL it is a
//! [`SessionLock`]. Each does nothing on the other engine, so a caller takes both.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use lcc_io::At;
use lcc_io::files::if_present;

use crate::{Address, Db, Result};

/// The file beside a SQLite database. It is there only while the lock is held exclusively, or after
/// its holder was killed.
const FILE_NAME: &str = "upgrade.lock";

/// The key of the advisory lock. Caches in other schemas of the same database have other keys.
const KEY: &str =
    "7103332, COALESCE((SELECT oid::int FROM pg_namespace WHERE nspname = current_schema()), 0)";

/// Whether other processes may hold a lock at the same time.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LockKind {
    Shared,
    Exclusive,
}

/// The schema lock of a SQLite database. Dropping it releases it.
#[derive(Default)]
pub struct FileLock {
    _file: Option<File>,
    to_delete: Option<PathBuf>,
}

impl FileLock {
    /// `None` if another process is in the way.
    pub fn try_take(address: &Address, kind: LockKind) -> Result<Option<Self>> {
        let Address::Sqlite(database) = address else { return Ok(Some(Self::default())) };
        let path = database.with_file_name(FILE_NAME);
        let file = match (if_present(File::open(&path)).at("open", &path)?, kind) {
            (Some(file), _) => file,
            (None, LockKind::Shared) => return Ok(Some(Self::default())),
            (None, LockKind::Exclusive) => File::create(&path).at("create", &path)?,
        };
        let locked = match kind {
            LockKind::Shared => file.try_lock_shared(),
            LockKind::Exclusive => file.try_lock(),
        };
        match locked {
            Ok(()) if kind == LockKind::Shared => {
                Ok(Some(Self { _file: Some(file), to_delete: None }))
            }
            // Its last holder may have deleted it since it was opened.
            Ok(()) if is_at(&file, &path) => {
                Ok(Some(Self { _file: Some(file), to_delete: Some(path) }))
            }
            Ok(()) | Err(TryLockError::WouldBlock) => Ok(None),
            Err(TryLockError::Error(error)) => Ok(Err(error).at("lock", &path)?),
        }
    }
}

fn is_at(file: &File, path: &Path) -> bool {
    matches!((file.metadata(), path.metadata()), (Ok(open), Ok(named)) if open.ino() == named.ino())
}

impl Drop for FileLock {
    fn drop(&mut self) {
        if let Some(path) = &self.to_delete
            && let Err(error) = fs::remove_file(path).at("delete", path)
        {
            tracing::debug!(%error, "a lock's file is left behind");
        }
    }
}

/// The schema lock of a PostgreSQL schema. Dropping it releases it, and so does the session's end.
pub struct SessionLock<'a>(Option<(&'a Db, &'static str)>);

impl<'a> SessionLock<'a> {
    /// `None` if another process is in the way.
    pub fn try_take(db: &'a Db, kind: LockKind) -> Result<Option<Self>> {
        if db.postgres().is_none() {
            return Ok(Some(Self(None)));
        }
        let suffix = if kind == LockKind::Shared { "_shared" } else { "" };
        let sql = format!("SELECT pg_try_advisory_lock{suffix}({KEY})::int");
        Ok(db.one::<bool>(&sql, &[])?.then(|| Self(Some((db, suffix)))))
    }
}

impl Drop for SessionLock<'_> {
    fn drop(&mut self) {
        if let Some((db, suffix)) = self.0
            && let Err(error) = db.define(&format!("SELECT pg_advisory_unlock{suffix}({KEY})"))
        {
            tracing::debug!(%error, "a lock is left to the end of its session");
        }
    }
}
