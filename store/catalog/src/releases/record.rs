//! Reading the rows of releases and of their mirrors.

use jiff::Timestamp;
use lcc_model::{
    KnownMirror, MirrorFailure, MirrorReport, Plan, ProviderId, Release, ReleaseId, ReleaseState,
};
use lcc_sql::Db;

use crate::{Error, Provider, Result};

/// A provider's kept releases, the newest first.
pub(crate) fn kept_releases(db: &Db, provider: ProviderId) -> Result<Vec<Release>> {
    let sql = "SELECT number, tag, made_at, documents, bytes, waiting, state, quorum, deadline, installed_at,
                   has_timed_out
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
            has_timed_out: row.get("has_timed_out")?,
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

/// A provider's mirrors, by name.
pub(crate) fn known_mirrors(
    db: &Db,
    provider: ProviderId,
    now: Timestamp,
) -> Result<Vec<KnownMirror>> {
    let sql =
        "SELECT seen_at, name, installed, staged, failed, failure, doubted_until, clashes_until,
                   was_in_time
               FROM mirrors WHERE provider = ?1 ORDER BY name";
    Ok(db.all_with(sql, &[&provider], |row| {
        let (failed, reason): (Option<_>, Option<_>) = (row.get("failed")?, row.get("failure")?);
        let report = MirrorReport {
            name: row.get("name")?,
            installed: row.get("installed")?,
            staged: row.get("staged")?,
            failure: failed.zip(reason).map(|(release, reason)| MirrorFailure { release, reason }),
        };
        let lasts = |column| row.get::<Option<Timestamp>>(column).map(|until| until > Some(now));
        Ok(KnownMirror {
            report,
            seen_at: row.get("seen_at")?,
            has_namesake: lasts("clashes_until")?,
            is_doubted: lasts("doubted_until")?,
            was_in_time: row.get("was_in_time")?,
        })
    })?)
}
