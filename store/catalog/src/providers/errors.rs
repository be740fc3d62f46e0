//! Errors that wait to be reported to their provider, and the connection that reports them.

use std::net::IpAddr;

use jiff::Timestamp;
use lcc_model::{ProviderId, UrlError};

use super::{Account, Catalog, Provider};
use crate::sql::{Db, FromRow, Mode, Row};
use crate::{Error, Result};

/// Kept per provider. Older ones are only counted.
const KEPT: u64 = 1000;

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct PastError {
    pub provider: ProviderId,
    pub happened_at: Timestamp,
    #[serde(flatten)]
    pub error: UrlError,
}

impl FromRow for PastError {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (provider, happened_at, report): (_, _, String) = row.take()?;
        let error =
            serde_json::from_str(&report).map_err(|e| Error::CatalogDamaged(e.to_string()))?;
        Ok(Self { provider, happened_at, error })
    }
}

impl Account<'_, '_> {
    /// Keeps an error for the provider's next connection.
    pub fn report(&mut self, error: &UrlError) -> Result<()> {
        let report = serde_json::to_string(error).map_err(|e| Error::Catalog(e.to_string()))?;
        self.counters.last_error += 1;
        let sql = "INSERT INTO errors VALUES (?1, ?2, ?3, ?4)";
        self.tx.db.execute(sql, &[&self.id, &self.counters.last_error, &self.tx.now, &report])
    }

    pub(super) fn trim_errors(&self, last_before: u64) -> Result<()> {
        let last = self.counters.last_error;
        if last > last_before.max(KEPT) {
            let sql = "DELETE FROM errors WHERE provider = ?1 AND number <= ?2";
            self.tx.db.execute(sql, &[&self.id, &(last - KEPT)])?;
        }
        Ok(())
    }
}

impl Catalog {
    /// Counts a connection and hands over the errors since the last one, at most `limit` of them.
    /// They begin earlier if the client has `seen` fewer. Returns the provider as it was before.
    pub fn connect(
        &self,
        id: ProviderId,
        from: IpAddr,
        seen: Option<u64>,
        limit: u64,
    ) -> Result<(Provider, Vec<UrlError>)> {
        // Unsynced: a power cut can only make the same errors be reported again.
        self.write_in(Mode::Unsynced, |tx| {
            let mut provider = tx.provider(id)?;
            let unseen = seen.map_or(0, |seen| provider.last_error.saturating_sub(seen));
            provider.unreported_errors = provider.unreported_errors.max(unseen);
            let errors = latest_errors(tx.db, id, provider.unreported_errors.min(limit))?;
            tx.db.execute(
                "UPDATE providers SET connects = connects + 1, last_ip = ?2, errors_reported = last_error
                 WHERE id = ?1",
                &[&id, &from.to_string()],
            )?;
            Ok((provider, errors.into_iter().rev().map(|past| past.error).collect()))
        })
    }

    /// The newest first, whether reported or not.
    pub fn latest_errors(&self, id: ProviderId, limit: u64) -> Result<Vec<PastError>> {
        self.read(|db| latest_errors(db, id, limit))
    }

    /// The last error of each provider, the newest first.
    pub fn latest_error_of_each(&self, limit: u64) -> Result<Vec<PastError>> {
        let sql = "SELECT e.provider, e.happened_at, e.report
                   FROM providers p JOIN errors e ON e.provider = p.id AND e.number = p.last_error
                   ORDER BY e.happened_at DESC LIMIT ?1";
        self.read(|db| db.all(sql, &[&limit]))
    }
}

fn latest_errors(db: &Db, id: ProviderId, limit: u64) -> Result<Vec<PastError>> {
    let sql = "SELECT provider, happened_at, report FROM errors WHERE provider = ?1
               ORDER BY number DESC LIMIT ?2";
    db.all(sql, &[&id, &limit])
}
