//! Keeping content from compaction while an export reads it.

use std::time::{Duration, Instant};

use super::{Catalog, random_id};
use crate::Result;

/// A hold that a dead process left behind ends after this long.
const LIFETIME: Duration = Duration::from_secs(3600);
const RENEW_AFTER: Duration = Duration::from_secs(60);

/// While it lasts, no content that was in use when it began, or comes into use, is deleted.
pub struct Hold {
    catalog: Catalog,
    id: i64,
    /// The feed's head when it began.
    pub position: u64,
    renewed: Instant,
}

impl Catalog {
    pub fn hold(&self) -> Result<Hold> {
        let id = random_id();
        let position = self.write(|tx| {
            let sql = "INSERT INTO holds VALUES (?1, ?2, ?3)";
            tx.db.execute(sql, &[&id, &tx.totals.feed_head, &(tx.now + LIFETIME)])?;
            Ok(tx.totals.feed_head)
        })?;
        Ok(Hold { catalog: self.clone(), id, position, renewed: Instant::now() })
    }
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
