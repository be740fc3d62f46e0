//! Releases: snapshots of a provider's documents, and their rollout to its mirrors.
//!
//! A release is a position in the feed. `release_files` is the part of the provider's feed that
//! releases need: each row is a change, and says at which position a later one ended it. So making
//! a release copies only the changes since the last, and the difference between two is a range.

mod capture;
mod files;
mod mirrors;
mod orders;
mod pruning;
mod quorum;
mod rollout;
mod transfer;

use lcc_model::{
    MirrorName, Plan, ProviderId, Quorum, Release, ReleaseId, ReleaseState, Releases, Timeout,
};

use super::{Catalog, Provider};
use crate::sql::{Db, FromRow, Row};
use crate::{Error, Result};

/// Why a request about releases cannot be met.
#[derive(Debug, thiserror::Error)]
pub enum ReleaseError {
    #[error("there is no release {0}, or it is no longer kept; `lcc release list` shows them")]
    Unknown(u64),
    #[error("release {0} is no longer kept, or is not an earlier one; ask for the whole list")]
    NoBase(u64),
    #[error("no release that was installed before the present one is kept; name one with --to")]
    NothingEarlier,
    #[error("there is no mirror named {:?}; `lcc release list` shows them", .0.as_str())]
    NoMirror(MirrorName),
    #[error("a provider can have {0} mirrors; drop one with `lcc release forget`")]
    TooManyMirrors(usize),
    #[error("a provider can have {0} releases scheduled; drop them with `lcc release cancel`")]
    TooManyOrders(usize),
    #[error("the release was cancelled while it was being made")]
    Cancelled,
    #[error("the provider is moving to another sub-cache; try again later")]
    Moving,
}

/// The terms of one rollout.
#[derive(Debug, Clone, Copy)]
pub struct Rollout {
    pub quorum: Quorum,
    pub timeout: Timeout,
}

impl FromRow for Release {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (number, tag) = row.take()?;
        let (made_at, documents, bytes, waiting) = row.take()?;
        let (state, quorum, deadline, installed_at) = row.take()?;
        let id = ReleaseId { number, tag };
        Ok(Self {
            id,
            number,
            made_at,
            documents,
            bytes,
            waiting,
            state,
            quorum,
            deadline,
            installed_at,
        })
    }
}

/// A provider's kept releases, the newest first.
fn kept(db: &Db, provider: ProviderId) -> Result<Vec<Release>> {
    db.all(
        "SELECT number, tag, made_at, documents, bytes, waiting, state, quorum, deadline, installed_at
         FROM releases WHERE provider = ?1 AND dropped = 0 ORDER BY number DESC",
        &[&provider],
    )
}

/// At most one release is staging, and at most one installed.
fn in_state(releases: &[Release], state: ReleaseState) -> Option<&Release> {
    releases.iter().find(|release| release.state == state)
}

fn plan(db: &Db, id: ProviderId) -> Result<Plan> {
    let prefix = Provider::read(db, id)?.and_then(|provider| provider.scope.0.into_iter().next());
    let releases = kept(db, id)?;
    let named = |state| in_state(&releases, state).map(|release| release.id);
    Ok(Plan {
        prefix: prefix.ok_or(Error::NoProvider(id))?,
        installed: named(ReleaseState::Installed),
        staging: named(ReleaseState::Staging),
    })
}

impl Catalog {
    pub fn plan(&self, provider: ProviderId) -> Result<Plan> {
        self.snapshot(|db| plan(db, provider))
    }

    pub fn releases(&self, provider: ProviderId) -> Result<Releases> {
        self.snapshot(|db| {
            Provider::read(db, provider)?.ok_or(Error::NoProvider(provider))?;
            let releases = kept(db, provider)?;
            let mirrors = mirrors::judged(db, provider, &releases)?;
            Ok(Releases { releases, orders: orders::of(db, provider)?, mirrors })
        })
    }
}
