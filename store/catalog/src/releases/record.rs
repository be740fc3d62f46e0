//! Reading the rows of releases and of their mirrors.

use jiff::Timestamp;
use lcc_model::{MirrorFailure, MirrorReport, Plan, ProviderId, Release, ReleaseId, ReleaseState};
use lcc_sql::Db;

use crate::{Error, Provider, Result};

/// A provider's kept releases, the newest first.
pub(crate) fn kept_releases(db: &Db, provider: ProviderId) -> Result<Vec<Release>> {
    let sql = "SELECT number, tag, made_at, documents, bytes, waiting, state, quorum, deadline,
                      installed_at
               FROM releases WHERE provider = ?1 AND dropped = 0 ORDER BY number DESC";
    Ok(db.all_with(sql, &[&provider], |row| {
        let number = row.get("number")?;
        Ok(Release {
            id: ReleaseId { number, tag: row.get("tag")? },
            number,
            made_at: row.get("made_at")?,
            documents: row.get("documents")?,
            bytes: row.get("bytes")?,
            waiting: row.get("waiting")?,
            state: row.get("state")?,
            quorum: row.get("quorum")?,
            deadline: row.get("deadline")?,
            installed_at: row.get("installed_at")?,
        })
    })?)
}

/// The release in this state. At most one is staging, and at most one installed.
pub(crate) fn in_state(releases: &[Release], state: ReleaseState) -> Option<&Release> {
    releases.iter().find(|release| release.state == state)
}

/// What a provider's mirrors are to have installed and staged.
pub(crate) fn read_plan(db: &Db, id: ProviderId) -> Result<Plan> {
    let prefix = Provider::read(db, id)?.and_then(|provider| provider.scope.0.into_iter().next());
    let releases = kept_releases(db, id)?;
    let named = |state| in_state(&releases, state).map(|release| release.id);
    Ok(Plan {
        prefix: prefix.ok_or(Error::NoProvider(id))?,
        installed: named(ReleaseState::Installed),
        staging: named(ReleaseState::Staging),
    })
}

/// The last report of each of a provider's mirrors, with its time, by name.
pub(crate) fn mirror_reports(
    db: &Db,
    provider: ProviderId,
) -> Result<Vec<(Timestamp, MirrorReport)>> {
    let sql = "SELECT seen_at, name, installed, staged, failed, failure FROM mirrors
               WHERE provider = ?1 ORDER BY name";
    Ok(db.all_with(sql, &[&provider], |row| {
        let (failed, reason): (Option<_>, Option<_>) = (row.get("failed")?, row.get("failure")?);
        let report = MirrorReport {
            name: row.get("name")?,
            installed: row.get("installed")?,
            staged: row.get("staged")?,
            failure: failed.zip(reason).map(|(release, reason)| MirrorFailure { release, reason }),
        };
        Ok((row.get("seen_at")?, report))
    })?)
}
