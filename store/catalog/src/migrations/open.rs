//! Connecting to a catalog that may have an older format, or that another process is upgrading.

use std::thread;
use std::time::{Duration, Instant};

use lcc_io::files::folder_of;
use lcc_sql::{Address, Db, FileLock, LockKind, OpenAs, SessionLock, other_users};

use super::steps::step_from;
use crate::schema::{FORMAT, narrow_encoding, read_format, set_up};
use crate::{Result, UpgradeError};

/// How often a lock is tried.
const POLL: Duration = Duration::from_millis(100);
/// How long another connection to a SQLite catalog may take to close.
const PATIENCE: Duration = Duration::from_secs(2);

/// An upgrade's settings on PostgreSQL. An index may take long to build, but a lock that is not
/// granted holds up everyone who comes after it.
const SESSION: &str = "SET statement_timeout = 0; SET lock_timeout = '60s'";

/// What opening does with a catalog of an older format.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum IfOlder {
    /// Upgrades it. One that `lcc migrate` has left or is filling is kept, since nothing serves it.
    Upgrade,
    UpgradeEvenIfMoving,
    /// Leaves it as it is. It can then only be checked and backed up.
    Keep,
    /// Fails, and does not wait for another process's upgrade either.
    Refuse,
}

/// Opens the connection through which a process writes, and returns it with the catalog's format.
pub(crate) fn connect(address: &Address, open_as: OpenAs, if_older: IfOlder) -> Result<(Db, u64)> {
    let (mut db, mut format) = open_between_upgrades(address, open_as, if_older)?;
    if format < FORMAT && is_to_be_upgraded(&db, format, if_older)? {
        drop(db);
        upgrade(address)?;
        (db, format) = open_between_upgrades(address, open_as, if_older)?;
    }
    if let Some(encoding) = narrow_encoding(&db)? {
        tracing::warn!(
            "the encoding of {address} is {encoding}, which cannot hold all of Unicode, so some \
             documents cannot be stored; move the cache with `lcc backup`, `lcc restore`, and \
             `lcc migrate` to a database whose encoding is UTF8"
        );
    }
    Ok((db, format))
}

fn is_to_be_upgraded(db: &Db, format: u64, if_older: IfOlder) -> Result<bool> {
    match if_older {
        IfOlder::Upgrade => Ok(db.one("SELECT COUNT(*) FROM cache WHERE moved_to IS NULL", &[])?),
        IfOlder::UpgradeEvenIfMoving => Ok(true),
        IfOlder::Keep => Ok(false),
        IfOlder::Refuse => Err(UpgradeError::Needed(format).into()),
    }
}

/// Reads the format under the shared lock, so that an upgrade never takes this process for one of
/// the older release.
fn open_between_upgrades(
    address: &Address,
    open_as: OpenAs,
    if_older: IfOlder,
) -> Result<(Db, u64)> {
    let try_file = || FileLock::try_take(address, LockKind::Shared);
    loop {
        let (_file_lock, mut format) = (take_turn(if_older, try_file)?, 0);
        let opened = Db::open_to_write(address, open_as, |db| -> Result<()> {
            let _lock = take_turn(if_older, || SessionLock::try_take(db, LockKind::Shared))?;
            format = set_up(db, address)?;
            Ok(())
        });
        match opened {
            // An upgrade began just after the lock's file was found missing.
            Err(error) if error.is_outage() && try_file()?.is_none() => {}
            opened => return Ok((opened?, format)),
        }
    }
}

/// Tries to take a lock until it is free.
fn take_turn<T>(if_older: IfOlder, try_take: impl Fn() -> lcc_sql::Result<Option<T>>) -> Result<T> {
    let mut has_said = false;
    loop {
        if let Some(lock) = try_take()? {
            return Ok(lock);
        }
        if if_older == IfOlder::Refuse {
            return Err(UpgradeError::Running.into());
        }
        if !has_said {
            tracing::info!("waiting for another process, which is upgrading the catalog");
            has_said = true;
        }
        thread::sleep(POLL);
    }
}

/// Runs the steps that no other process has run by the time that it is this one's turn.
fn upgrade(address: &Address) -> Result<()> {
    let _file_lock =
        take_turn(IfOlder::Upgrade, || FileLock::try_take(address, LockKind::Exclusive))?;
    let start = Instant::now();
    loop {
        let db = Db::open_to_write(address, OpenAs::Command, |_| Ok::<_, lcc_sql::Error>(()))?;
        let (Address::Sqlite(file), Some(sqlite)) = (address, db.sqlite()) else {
            let try_take = || SessionLock::try_take(&db, LockKind::Exclusive);
            let _lock = take_turn(IfOlder::Upgrade, try_take)?;
            db.define(SESSION)?;
            return run_steps(&db, address);
        };
        if read_format(&db)? >= FORMAT {
            return Ok(());
        }
        if sqlite.try_lock_exclusively()? {
            sqlite.set_sort_folder(Some(folder_of(file)))?;
            let result = run_steps(&db, address);
            return result.and(sqlite.set_sort_folder(None).map_err(Into::into));
        }
        drop(db);
        if start.elapsed() > PATIENCE {
            return Err(UpgradeError::InUse(other_users::processes_with_open(file)).into());
        }
        thread::sleep(POLL);
    }
}

fn run_steps(db: &Db, address: &Address) -> Result<()> {
    while let Some(step) = step_from(read_format(db)?) {
        step.run(db, address)?;
    }
    Ok(())
}
