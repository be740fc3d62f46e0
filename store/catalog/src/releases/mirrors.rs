//! The mirrors that a provider is known to have, and what each last reported.

use jiff::Timestamp;
use lcc_model::text::excerpt;
use lcc_model::{Mirror, MirrorFailure, MirrorName, MirrorReport, Plan, ProviderId, Release};

use super::{ReleaseError, kept, plan};
use crate::sql::{Db, FromRow, Row, from_row};
use crate::{Catalog, Result, Transaction};

const MOST_MIRRORS: usize = 1000;
const LONGEST_REASON: usize = 1000;

from_row!(MirrorFailure { release, reason });

impl FromRow for MirrorReport {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (name, installed, staged) = row.take()?;
        Ok(Self { name, installed, staged, failure: row.rest()? })
    }
}

fn rows(db: &Db, provider: ProviderId) -> Result<Vec<(Timestamp, MirrorReport)>> {
    db.all(
        "SELECT seen_at, name, installed, staged, failed, failure FROM mirrors
         WHERE provider = ?1 ORDER BY name",
        &[&provider],
    )
}

pub fn reports(db: &Db, provider: ProviderId) -> Result<Vec<MirrorReport>> {
    Ok(rows(db, provider)?.into_iter().map(|(_, report)| report).collect())
}

pub fn judged(db: &Db, provider: ProviderId, releases: &[Release]) -> Result<Vec<Mirror>> {
    let now = db.now()?;
    let judge = |(seen_at, report)| Mirror::judge(report, seen_at, releases, now);
    Ok(rows(db, provider)?.into_iter().map(judge).collect())
}

impl Catalog {
    /// The mirrors of the first `limit` providers that have any.
    pub fn mirrors(&self, limit: usize) -> Result<Vec<(ProviderId, Vec<Mirror>)>> {
        self.snapshot(|db| {
            let sql = "SELECT DISTINCT provider FROM mirrors ORDER BY provider LIMIT ?1";
            let of = |provider| Ok((provider, judged(db, provider, &kept(db, provider)?)?));
            db.all(sql, &[&limit])?.into_iter().map(of).collect()
        })
    }
}

impl Transaction<'_> {
    /// A mirror counts toward the quorum from its first report.
    pub fn record_mirror(&mut self, provider: ProviderId, report: &MirrorReport) -> Result<Plan> {
        self.provider(provider)?;
        let MirrorReport { name, installed, staged, failure } = report;
        let sql = "SELECT COUNT(*) FROM mirrors WHERE provider = ?1 AND name <> ?2";
        if self.db.one::<usize>(sql, &[&provider, name])? >= MOST_MIRRORS {
            return Err(ReleaseError::TooManyMirrors(MOST_MIRRORS).into());
        }
        let failed = failure.as_ref().map(|failure| failure.release);
        let reason = (failure.as_ref())
            .map(|failure| excerpt(&failure.reason, LONGEST_REASON).replace(char::is_control, " "));
        self.db.execute(
            "INSERT INTO mirrors VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7) ON CONFLICT (provider, name)
             DO UPDATE SET installed = ?3, staged = ?4, failed = ?5, failure = ?6, seen_at = ?7",
            &[&provider, name, installed, staged, &failed, &reason, &self.now],
        )?;
        self.decide(provider)?;
        plan(self.db, provider)
    }

    /// The others may make the quorum without it.
    pub fn forget_mirror(&mut self, provider: ProviderId, name: &MirrorName) -> Result<()> {
        let sql = "DELETE FROM mirrors WHERE provider = ?1 AND name = ?2";
        match self.db.count(sql, &[&provider, name])? {
            0 => Err(ReleaseError::NoMirror(name.clone()).into()),
            _ => self.decide(provider),
        }
    }
}
