//! Keeping content from compaction while an export or a backup reads it.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use lcc_model::Rendition;
use lcc_sql::{Db, Presence, insert};

use crate::database::Database;
use crate::schema::random_id;
use crate::totals::Totals;
use crate::transaction::Transaction;
use crate::{ContentHandle, Error, Result};

/// A hold ends with its process. If that seems to live on, as when its machine has vanished, the
/// hold ends after this long, which is longer than a reader may take nothing.
const LIFETIME: Duration = Duration::from_secs(900);
/// How often a hold that is in use is renewed.
const RENEW_AFTER: Duration = Duration::from_secs(30);
/// A hold on packs stops all compaction, so that of a dead process ends soon.
const PACKS_LIFETIME: Duration = Duration::from_secs(120);

/// An export's hold. While it lasts, no content is deleted that was in use when it began, or that
/// comes into use.
pub struct ContentHold {
    database: Database,
    id: i64,
    /// The heads of the feeds when it began.
    began: Totals,
    renewed: Instant,
    presence: Arc<Presence>,
}

impl ContentHandle {
    pub fn hold(&self) -> Result<ContentHold> {
        let (id, presence) = (random_id(), self.0.presence()?);
        let began = self.0.write(|tx| {
            insert!(
                tx.db,
                holds {
                    id: id,
                    position: tx.totals.feed_head,
                    expires_at: tx.now + LIFETIME,
                    holder: presence.id,
                }
            )?;
            Ok(tx.totals.clone())
        })?;
        Ok(ContentHold { database: self.0.clone(), id, began, renewed: Instant::now(), presence })
    }

    /// Runs `work`, during which no pack that the catalog has, or gets, is deleted.
    pub fn holding_packs<T, E: From<Error>>(
        &self,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let id = random_id();
        let renew = || {
            self.0.write_in_any_format(|db| {
                insert!(
                    db,
                    pack_holds { id: id, expires_at: db.now()? + PACKS_LIFETIME },
                    "ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at"
                )?;
                Ok(())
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
        if let Err(error) =
            self.0.write_in_any_format(|db| Ok(db.execute(sql, &[&id, &db.now()?])?))
        {
            tracing::warn!(%error, "the hold on the packs is left to expire");
        }
        result
    }
}

/// The earliest position that an export holds. The holds of processes that are gone end here.
pub(crate) fn earliest_held(tx: &Transaction) -> Result<Option<u64>> {
    tx.db.execute("DELETE FROM holds WHERE expires_at < ?1", &[&tx.now])?;
    for holder in tx.db.all::<i64>("SELECT DISTINCT holder FROM holds", &[])? {
        let is_alive = Presence::lasts(tx.db, holder)?;
        if !is_alive {
            tx.db.execute("DELETE FROM holds WHERE holder = ?1", &[&holder])?;
        }
    }
    Ok(tx.db.one("SELECT MIN(position) FROM holds", &[])?)
}

/// True while a backup runs.
pub(crate) fn are_packs_held(db: &Db) -> Result<bool> {
    Ok(db.one("SELECT COUNT(*) FROM pack_holds WHERE expires_at > ?1", &[&db.now()?])?)
}

impl ContentHold {
    /// The head that a feed had when it began.
    pub fn position(&self, rendition: Rendition) -> u64 {
        self.began.extent(rendition).head
    }

    /// Keeps the hold from expiring. Call it often: it writes only now and then.
    pub fn renew(&mut self) -> Result<()> {
        if self.renewed.elapsed() > RENEW_AFTER {
            self.presence.renew()?;
            let sql = "UPDATE holds SET expires_at = ?2 WHERE id = ?1";
            self.database
                .write(|tx| Ok(tx.db.execute(sql, &[&self.id, &(tx.now + LIFETIME)])?))?;
            self.renewed = Instant::now();
        }
        Ok(())
    }

    /// Fails if it has ended early, or if the feed that it was taken in may have lost changes.
    pub fn check(&self) -> Result<()> {
        let sql = "SELECT COUNT(*) FROM holds, cache WHERE holds.id = ?1 AND cache.epoch = ?2";
        if self.database.one(sql, &[&self.id, &self.began.epoch])? {
            return Ok(());
        }
        Err(lcc_sql::Error::Unavailable("an outage has ended the hold of an export".into()).into())
    }
}

impl Drop for ContentHold {
    fn drop(&mut self) {
        let (database, id) = (self.database.clone(), self.id);
        let end = move || {
            if let Err(error) =
                database.write(|tx| Ok(tx.db.execute("DELETE FROM holds WHERE id = ?1", &[&id])?))
            {
                tracing::warn!(%error, "a hold on content is left to expire");
            }
        };
        // A download that is broken off drops it on an async thread.
        match tokio::runtime::Handle::try_current() {
            Ok(runtime) => drop(runtime.spawn_blocking(end)),
            Err(_) => end(),
        }
    }
}
