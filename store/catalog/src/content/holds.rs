//! Keeping content from compaction while an export or a backup reads it.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use super::{Catalog, random_id};
use crate::{Result, content::Pack, sql::Db};

/// A hold that a dead process left behind ends after this long.
const LIFETIME: Duration = Duration::from_secs(3600);
const RENEW_AFTER: Duration = Duration::from_secs(60);
/// A hold on packs stops all compaction, so that of a dead process ends soon.
const PACKS_LIFETIME: Duration = Duration::from_secs(120);

/// While it lasts, no content that was in use when it began, or comes into use, is deleted.
pub struct Hold {
    catalog: Catalog,
    id: i64,
    /// The feed's head when it began.
    pub position: u64,
    renewed: Instant,
    pub(crate) last_pack: Option<Arc<Pack>>,
}

impl Catalog {
    pub fn hold(&self) -> Result<Hold> {
        let id = random_id();
        let position = self.write(|tx| {
            let sql = "INSERT INTO holds VALUES (?1, ?2, ?3)";
            tx.db.execute(sql, &[&id, &tx.totals.feed_head, &(tx.now + LIFETIME)])?;
            Ok(tx.totals.feed_head)
        })?;
        Ok(Hold { catalog: self.clone(), id, position, renewed: Instant::now(), last_pack: None })
    }

    /// No pack that the catalog has, or gets, is deleted while `work` runs.
    pub(crate) fn holding_packs<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let id = random_id();
        let renew = || {
            self.write(|tx| {
                let sql = "INSERT INTO pack_holds VALUES (?1, ?2)
                           ON CONFLICT (id) DO UPDATE SET expires_at = ?2";
                tx.db.execute(sql, &[&id, &(tx.now + PACKS_LIFETIME)])
            })
        };
        renew()?;
        let result = thread::scope(|scope| {
            let (_working, done) = mpsc::channel::<()>();
            scope.spawn(move || {
                while done.recv_timeout(PACKS_LIFETIME / 8) == Err(RecvTimeoutError::Timeout) {
                    if let Err(error) = renew() {
                        tracing::warn!(%error, "cannot renew the hold on the packs");
                    }
                }
            });
            work()
        });
        let sql = "DELETE FROM pack_holds WHERE id = ?1 OR expires_at < ?2";
        if let Err(error) = self.write(|tx| tx.db.execute(sql, &[&id, &tx.now])) {
            tracing::warn!(%error, "the hold on the packs is left to expire");
        }
        result
    }

    pub(crate) fn are_packs_held(&self) -> Result<bool> {
        self.read(are_packs_held)
    }
}

pub(super) fn are_packs_held(db: &Db) -> Result<bool> {
    db.one("SELECT COUNT(*) FROM pack_holds WHERE expires_at > ?1", &[&db.now()?])
}

impl Hold {
    /// Call it often: it writes only now and then.
    pub fn renew(&mut self) -> Result<()> {
        if self.renewed.elapsed() > RENEW_AFTER {
            let sql = "UPDATE holds SET expires_at = ?2 WHERE id = ?1";
            self.catalog.write(|tx| tx.db.execute(sql, &[&self.id, &(tx.now + LIFETIME)]))?;
            self.renewed = Instant::now();
        }
        Ok(())
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        let (catalog, id) = (self.catalog.clone(), self.id);
        let release = move || {
            if let Err(error) =
                catalog.write(|tx| tx.db.execute("DELETE FROM holds WHERE id = ?1", &[&id]))
            {
                tracing::warn!(%error, "a hold on content is left to expire");
            }
        };
        // A download that is broken off drops it on an async thread.
        match tokio::runtime::Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(release)),
            Err(_) => release(),
        }
    }
}
