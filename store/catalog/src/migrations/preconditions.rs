//! What has to hold for a step to run: no older release uses the catalog, and there is room.

use std::time::Duration;

use lcc_io::{At, files::folder_of};
use lcc_model::units::size;
use lcc_sql::{Address, Db, other_users};

use crate::{Result, UpgradeError};

/// Every server on PostgreSQL reads the `cache` table once a second, so it shows in this time.
const WATCH: Duration = Duration::from_secs(2);

/// Fails if another process uses a catalog in PostgreSQL. On SQLite, the upgrade's connection has
/// locked all others out.
pub(super) fn check_unused(db: &Db) -> Result<()> {
    if db.postgres().is_none() {
        return Ok(());
    }
    if db.one("SELECT COUNT(*) FROM pack_holds WHERE expires_at > ?1", &[&db.now()?])? {
        return Err(UpgradeError::BackupRunning.into());
    }
    let sessions = other_users::sessions_using(db, "cache", WATCH)?;
    if sessions.is_empty() { Ok(()) } else { Err(UpgradeError::InUse(sessions).into()) }
}

/// Fails if the disk has no room for copies of `tables`. PostgreSQL does not tell how much room it
/// has, so there the need is only logged.
pub(super) fn check_room(db: &Db, address: &Address, tables: &[&str]) -> Result<()> {
    let (Address::Sqlite(file), Some(sqlite)) = (address, db.sqlite()) else {
        let mut bytes = 0;
        for table in tables {
            bytes += db.one::<u64>("SELECT pg_total_relation_size(to_regclass(?1))", &[table])?;
        }
        let needed = size(room_for(bytes));
        tracing::info!("the upgrade needs up to {needed} of free space on the database's server");
        return Ok(());
    };
    // Finding the size of single tables would mean reading them.
    let (used, reusable) = sqlite.used_and_free_bytes()?;
    let needed = room_for(used).saturating_sub(reusable.min(used));
    let folder = folder_of(file);
    let disk = rustix::fs::statvfs(folder).map_err(std::io::Error::from).at("examine", folder);
    let disk = disk.map_err(lcc_sql::Error::from)?;
    let available = disk.f_bavail.saturating_mul(disk.f_frsize);
    // Some file systems report no size at all.
    if available < needed && disk.f_blocks > 0 {
        let folder = folder.display().to_string();
        return Err(UpgradeError::NoRoom { folder, needed, available }.into());
    }
    Ok(())
}

/// The room for a copy of so many bytes, for sorting its largest index, and for the log.
fn room_for(bytes: u64) -> u64 {
    bytes + bytes / 2
}
