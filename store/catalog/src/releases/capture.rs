//! Copying changes from the feed to the files of the next release.

use lcc_model::ProviderId;

use crate::catalog::sweep::STEP;
use crate::sql::from_row;
use crate::{Result, Transaction};

/// A change, beside the row that it ends.
struct Succession {
    provider: ProviderId,
    position: u64,
    blob: Option<i64>,
    old_position: Option<u64>,
    old_blob: Option<i64>,
    /// The position of the provider's latest release.
    released: u64,
}

from_row!(Succession { provider, position, blob, old_position, old_blob, released });

macro_rules! select_successions {
    ($rest:literal) => {
        concat!(
            "SELECT d.provider, d.position, d.blob, f.position, f.blob,
                    (SELECT released FROM providers WHERE id = d.provider)
             FROM documents d LEFT JOIN release_files f
                 ON f.provider = d.provider AND f.url = d.url AND f.mime = d.mime AND f.ended IS NULL ",
            $rest
        )
    };
}

impl Transaction<'_> {
    /// Copies some of a provider's changes. Returns whether that was all of them.
    pub(super) fn capture(&mut self, provider: ProviderId) -> Result<bool> {
        let after: u64 =
            self.db.one("SELECT captured FROM providers WHERE id = ?1", &[&provider])?;
        let sql = select_successions!(
            "WHERE d.provider = ?1 AND d.position > ?2 ORDER BY d.position LIMIT ?3"
        );
        let changes: Vec<Succession> = self.db.all(sql, &[&provider, &after, &STEP])?;
        changes.iter().try_for_each(|change| self.succeed(change))?;
        let through = changes.last().map_or(after, |change| change.position);
        self.db
            .execute("UPDATE providers SET captured = ?2 WHERE id = ?1", &[&provider, &through])?;
        Ok(changes.len() < STEP)
    }

    /// Before tombstones are purged: the next release must still learn of those removals.
    pub(in crate::catalog) fn capture_tombstones(&mut self, through: u64) -> Result<()> {
        let sql = select_successions!("WHERE d.blob IS NULL AND d.position <= ?1");
        self.db.all(sql, &[&through])?.iter().try_for_each(|change| self.succeed(change))
    }

    fn succeed(&mut self, change: &Succession) -> Result<()> {
        let Succession { provider, position, blob, old_position, old_blob, released } = change;
        if blob.is_none() && old_blob.is_none() {
            return Ok(());
        }
        match old_position {
            Some(old) if old > released => self.drop_file(*provider, *old, *old_blob)?,
            Some(old) => self.db.execute(
                "UPDATE release_files SET ended = ?3 WHERE provider = ?1 AND position = ?2",
                &[provider, old, position],
            )?,
            None => {}
        }
        self.db.execute(
            "INSERT INTO release_files (provider, position, url, mime, long_url, blob, charset, changed_at)
             SELECT provider, position, url, mime, long_url, blob, COALESCE(charset, served_charset),
                    changed_at
             FROM documents WHERE position = ?1",
            &[position],
        )
    }

    pub(super) fn drop_file(
        &mut self,
        provider: ProviderId,
        position: u64,
        blob: Option<i64>,
    ) -> Result<()> {
        let sql = "DELETE FROM release_files WHERE provider = ?1 AND position = ?2";
        self.db.execute(sql, &[&provider, &position])?;
        blob.map_or(Ok(()), |blob| self.release(blob))
    }
}
