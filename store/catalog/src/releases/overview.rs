//! What people and mirrors are told of a provider's releases.

use lcc_model::{Mirror, Plan, ProviderId, Release, Releases};
use lcc_sql::Db;
use tokio::sync::watch;

use crate::releases::orders::orders_of;
use crate::releases::record::{kept_releases, known_mirrors, read_plan};
use crate::{Provider, ReleasesHandle, Result};

impl ReleasesHandle {
    /// What a provider's mirrors are to have installed and staged.
    pub fn plan(&self, provider: ProviderId) -> Result<Plan> {
        self.0.snapshot(|db| read_plan(db, provider))
    }

    /// True if the catalog is on a database server.
    pub fn is_shared(&self) -> bool {
        self.0.is_shared()
    }

    /// A counter that rises when any provider's plan changes.
    pub fn watch_plans(&self) -> watch::Receiver<u64> {
        self.0.watch_plans()
    }

    /// A provider's releases, orders and mirrors.
    pub fn overview(&self, provider: ProviderId) -> Result<Releases> {
        self.0.snapshot(|db| {
            Provider::require(db, provider)?;
            let releases = kept_releases(db, provider)?;
            let mirrors = judged_mirrors(db, provider, &releases)?;
            Ok(Releases { releases, orders: orders_of(db, provider)?, mirrors })
        })
    }
}

/// A provider's mirrors, each with the state that its last report amounts to.
fn judged_mirrors(db: &Db, provider: ProviderId, releases: &[Release]) -> Result<Vec<Mirror>> {
    let now = db.now()?;
    let judge = |known| Mirror::judge(known, releases, now);
    Ok(known_mirrors(db, provider, now)?.into_iter().map(judge).collect())
}
