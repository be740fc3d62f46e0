//! A sign of life that ends with its process, however that ends. On SQLite it is the lock on a
//! file beside the database, and on PostgreSQL an advisory lock of a session of its own.

use std::fs::{self, File, TryLockError};
use std::path::{Path, PathBuf};

use lcc_io::{At, files::if_present};
use parking_lot::Mutex;

use crate::{Address, Db, OpenAs, Result};

/// The first half of the advisory locks' keys. The second is the id.
const LOCK_CLASS: i32 = 7_103_333;

/// Shows under an id that this process is alive, until it is dropped.
pub struct Presence {
    pub id: i64,
    lock: Lock,
}

enum Lock {
    File { path: PathBuf, _locked: File },
    Session(Box<Mutex<Db>>),
}

impl Presence {
    pub fn begin(address: &Address, open_as: OpenAs) -> Result<Self> {
        let id = rand::random_range(1..=i32::MAX).into();
        let lock = match address {
            Address::Postgres(_) => Lock::Session(Box::new(Db::open(address, open_as)?.into())),
            Address::Sqlite(database) => {
                let path = lock_file(database, id);
                let file = File::create(&path).at("create", &path)?;
                file.lock().at("lock", &path)?;
                Lock::File { path, _locked: file }
            }
        };
        let presence = Self { id, lock };
        presence.renew()?;
        Ok(presence)
    }

    /// Takes the lock again, in case the connection was lost.
    pub fn renew(&self) -> Result<()> {
        let Lock::Session(db) = &self.lock else { return Ok(()) };
        db.lock().define(&format!("SELECT pg_advisory_lock_shared({LOCK_CLASS}, {})", self.id))
    }

    /// True if the process that began the presence with this id still has it. What a process that
    /// died has left is cleared away.
    pub fn lasts(db: &Db, id: i64) -> Result<bool> {
        let Some(database) = db.sqlite().and_then(|sqlite| sqlite.path()) else {
            let sql = "SELECT COUNT(*) FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2
                       AND classid::bigint = ?1 AND objid::bigint = ?2";
            return db.one(sql, &[&i64::from(LOCK_CLASS), &id]);
        };
        let path = lock_file(database, id);
        let Some(file) = if_present(File::open(&path)).at("open", &path)? else { return Ok(false) };
        match file.try_lock_shared() {
            Ok(()) => Ok(if_present(fs::remove_file(&path)).at("delete", &path).map(|_| false)?),
            Err(TryLockError::WouldBlock) => Ok(true),
            Err(TryLockError::Error(error)) => Ok(Err(error).at("lock", &path)?),
        }
    }
}

/// It lies beside the file itself, by whichever link that is reached.
fn lock_file(database: &Path, id: i64) -> PathBuf {
    let database = database.canonicalize().unwrap_or_else(|_| database.into());
    database.with_file_name(format!("holder-{id}.lock"))
}

impl Drop for Presence {
    fn drop(&mut self) {
        if let Lock::File { path, .. } = &self.lock
            && let Err(error) = fs::remove_file(path).at("delete", path)
        {
            tracing::debug!(%error, "a lock's file is left behind");
        }
    }
}
