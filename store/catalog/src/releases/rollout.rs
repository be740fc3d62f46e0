//! Taking a release from staging to installed, or back out of the plan.

use lcc_model::{ProviderId, Release, ReleaseState};

use super::quorum::{Verdict, verdict};
use super::{ReleaseError, Rollout, in_state, kept, mirrors};
use crate::{Catalog, Result, Transaction};

impl Transaction<'_> {
    /// Tells the mirrors to stage a release, in place of any other that they were staging.
    pub(super) fn roll_out(
        &mut self,
        provider: ProviderId,
        number: u64,
        Rollout { quorum, timeout }: Rollout,
    ) -> Result<()> {
        self.end_staging(provider, ReleaseState::Cancelled)?;
        self.db.execute(
            "UPDATE releases SET quorum = ?3, deadline = ?4 WHERE provider = ?1 AND number = ?2",
            &[&provider, &number, &quorum, &(self.now + timeout.0)],
        )?;
        self.set_state(provider, number, ReleaseState::Staging)?;
        self.decide(provider)
    }

    /// Installs the release that is staging if it has its quorum, or gives it up if it is late.
    pub(super) fn decide(&mut self, provider: ProviderId) -> Result<()> {
        let releases = kept(self.db, provider)?;
        let Some(staging) = in_state(&releases, ReleaseState::Staging) else { return Ok(()) };
        match verdict(staging, &mirrors::reports(self.db, provider)?, self.now) {
            Verdict::Wait => Ok(()),
            Verdict::TimeOut => self.end_staging(provider, ReleaseState::TimedOut),
            Verdict::Install => {
                if let Some(old) = in_state(&releases, ReleaseState::Installed) {
                    let is_back = staging.number < old.number;
                    let state =
                        if is_back { ReleaseState::RolledBack } else { ReleaseState::Replaced };
                    self.set_state(provider, old.number, state)?;
                }
                self.db.execute(
                    "UPDATE releases SET installed_at = ?3 WHERE provider = ?1 AND number = ?2",
                    &[&provider, &staging.number, &self.now],
                )?;
                self.set_state(provider, staging.number, ReleaseState::Installed)
            }
        }
    }

    /// A release that was to come back stays one that a rollback can choose.
    pub(super) fn end_staging(&mut self, provider: ProviderId, how: ReleaseState) -> Result<()> {
        match in_state(&kept(self.db, provider)?, ReleaseState::Staging) {
            Some(Release { number, installed_at, .. }) => self.set_state(
                provider,
                *number,
                installed_at.map_or(how, |_| ReleaseState::Replaced),
            ),
            None => Ok(()),
        }
    }

    fn set_state(&mut self, provider: ProviderId, number: u64, state: ReleaseState) -> Result<()> {
        self.totals.plans += 1;
        let sql = "UPDATE releases SET state = ?3 WHERE provider = ?1 AND number = ?2";
        self.db.execute(sql, &[&provider, &number, &state])
    }

    /// Rolls out a kept release again: the one numbered `to`, or the last good one before the
    /// installed release.
    pub fn roll_back(
        &mut self,
        provider: ProviderId,
        to: Option<u64>,
        rollout: Rollout,
    ) -> Result<Release> {
        self.provider(provider)?;
        let releases = kept(self.db, provider)?;
        let installed = in_state(&releases, ReleaseState::Installed).map(|release| release.number);
        let is_last_good = |release: &&Release| {
            Some(release.number) < installed
                && release.installed_at.is_some()
                && release.state != ReleaseState::RolledBack
        };
        let earlier = releases.iter().find(is_last_good).map(|release| release.number);
        let number = to.or(earlier).ok_or(ReleaseError::NothingEarlier)?;
        numbered(releases, number)?;
        if Some(number) == installed {
            self.end_staging(provider, ReleaseState::Cancelled)?;
        } else {
            self.roll_out(provider, number, rollout)?;
        }
        numbered(kept(self.db, provider)?, number)
    }
}

fn numbered(releases: Vec<Release>, number: u64) -> Result<Release> {
    let found = releases.into_iter().find(|release| release.number == number);
    Ok(found.ok_or(ReleaseError::Unknown(number))?)
}

impl Catalog {
    /// Gives up the releases whose quorum has not come in time.
    pub fn time_out_releases(&self) -> Result<()> {
        let sql = "SELECT provider FROM releases WHERE state = 'staging' AND deadline < ?1";
        let late: Vec<ProviderId> = self.read(|db| db.all(sql, &[&db.now()?]))?;
        late.into_iter().try_for_each(|provider| self.write(|tx| tx.decide(provider)))
    }
}
