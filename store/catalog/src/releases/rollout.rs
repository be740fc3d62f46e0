//! Taking a release from staging to installed, or back out of the plan.

use lcc_model::{KnownMirror, MirrorReport, ProviderId, Quorum, Release, ReleaseState, Timeout};

use crate::releases::namesakes::{forget_past_doubts, shorten_doubts};
use crate::releases::orders::refuse_if_moving;
use crate::releases::quorum::{RolloutDecision, decide};
use crate::releases::record::{in_state, kept_releases, known_mirrors};
use crate::transaction::Transaction;
use crate::{ReleaseError, ReleasesHandle, Result};

/// The terms of one rollout.
#[derive(Debug, Clone, Copy)]
pub struct Rollout {
    pub quorum: Quorum,
    pub timeout: Timeout,
}

/// Tells the mirrors to stage a release, in place of any other that they were staging.
pub(crate) fn roll_out(
    tx: &mut Transaction,
    provider: ProviderId,
    number: u64,
    Rollout { quorum, timeout }: Rollout,
) -> Result<()> {
    end_staging(tx, provider, ReleaseState::Cancelled)?;
    forget_time_outs(tx, provider)?;
    tx.db.execute(
        "UPDATE releases SET quorum = ?3, deadline = ?4 WHERE provider = ?1 AND number = ?2",
        &[&provider, &number, &quorum, &(tx.now + timeout.0)],
    )?;
    set_state(tx, provider, number, ReleaseState::Staging)?;
    shorten_doubts(tx, provider)?;
    advance_rollout(tx, provider)
}

/// Installs the release that is staging if it has its quorum, or gives it up if it is late.
pub(crate) fn advance_rollout(tx: &mut Transaction, provider: ProviderId) -> Result<()> {
    let releases = kept_releases(tx.db, provider)?;
    let Some(staging) = in_state(&releases, ReleaseState::Staging) else { return Ok(()) };
    // A report that may hide another mirror's failure proves nothing.
    let believed =
        |KnownMirror { report, has_namesake, is_doubted, .. }| match has_namesake || is_doubted {
            true => MirrorReport { installed: None, staged: None, ..report },
            false => report,
        };
    let reports: Vec<_> =
        known_mirrors(tx.db, provider, tx.now)?.into_iter().map(believed).collect();
    match decide(staging, &reports, tx.now) {
        RolloutDecision::Wait => Ok(()),
        RolloutDecision::TimeOut => {
            let sql = "UPDATE releases SET has_timed_out = 1 WHERE provider = ?1 AND number = ?2";
            tx.db.execute(sql, &[&provider, &staging.number])?;
            let sql = "UPDATE mirrors SET was_in_time = ?3 WHERE provider = ?1 AND name = ?2";
            for report in &reports {
                tx.db.execute(sql, &[&provider, &report.name, &report.has(staging.id)])?;
            }
            end_staging(tx, provider, ReleaseState::TimedOut)
        }
        RolloutDecision::Install => {
            if let Some(old) = in_state(&releases, ReleaseState::Installed) {
                let is_back = staging.number < old.number;
                let state = if is_back { ReleaseState::RolledBack } else { ReleaseState::Replaced };
                set_state(tx, provider, old.number, state)?;
                let sql =
                    "UPDATE releases SET was_rolled_back = ?3 WHERE provider = ?1 AND number = ?2";
                tx.db.execute(sql, &[&provider, &old.number, &is_back])?;
            }
            tx.db.execute(
                "UPDATE releases SET installed_at = ?3 WHERE provider = ?1 AND number = ?2",
                &[&provider, &staging.number, &tx.now],
            )?;
            set_state(tx, provider, staging.number, ReleaseState::Installed)
        }
    }
}

/// Puts the release that is staging, if any, into the state `how`. One that had been installed
/// before goes back to the state that it had, by which a rollback chooses it or passes it over.
pub(crate) fn end_staging(
    tx: &mut Transaction,
    provider: ProviderId,
    how: ReleaseState,
) -> Result<()> {
    let sql = "SELECT number, installed_at, was_rolled_back FROM releases
               WHERE provider = ?1 AND state = 'staging' AND dropped = 0";
    let staging: Option<(u64, Option<jiff::Timestamp>, bool)> =
        tx.db.optional(sql, &[&provider])?;
    match staging {
        None => Ok(()),
        Some((number, None, _)) => set_state(tx, provider, number, how),
        Some((number, _, true)) => set_state(tx, provider, number, ReleaseState::RolledBack),
        Some((number, _, false)) => set_state(tx, provider, number, ReleaseState::Replaced),
    }
}

fn forget_time_outs(tx: &Transaction, provider: ProviderId) -> Result<()> {
    let sql = "UPDATE releases SET has_timed_out = 0 WHERE provider = ?1 AND has_timed_out = 1";
    Ok(tx.db.execute(sql, &[&provider])?)
}

fn set_state(
    tx: &mut Transaction,
    provider: ProviderId,
    number: u64,
    state: ReleaseState,
) -> Result<()> {
    tx.totals.plans += 1;
    let sql = "UPDATE releases SET state = ?3 WHERE provider = ?1 AND number = ?2";
    tx.db.execute(sql, &[&provider, &number, &state])?;
    Ok(())
}

fn numbered(releases: Vec<Release>, number: u64) -> Result<Release> {
    let found = releases.into_iter().find(|release| release.number == number);
    Ok(found.ok_or(ReleaseError::Unknown(number))?)
}

impl ReleasesHandle {
    /// Decides the rollouts that time alone has changed: those that are late, and those with a mirror
    /// that counts again.
    pub fn decide_due(&self) -> Result<()> {
        let sql =
            "SELECT provider FROM releases r WHERE state = 'staging' AND (deadline < ?1 OR EXISTS (
                       SELECT 1 FROM mirrors WHERE provider = r.provider
                           AND (doubted_until <= ?1 OR clashes_until <= ?1)))";
        let due: Vec<ProviderId> = self.0.read(|db| Ok(db.all(sql, &[&db.now()?])?))?;
        due.into_iter().try_for_each(|provider| {
            self.0.write(|tx| {
                forget_past_doubts(tx, provider)?;
                advance_rollout(tx, provider)
            })
        })
    }

    /// Rolls out a kept release again: the one numbered `to`, or the last good one before the
    /// installed release.
    pub fn roll_back(
        &self,
        provider: ProviderId,
        to: Option<u64>,
        rollout: Rollout,
    ) -> Result<Release> {
        self.0.write(|tx| {
            refuse_if_moving(tx, provider)?;
            let releases = kept_releases(tx.db, provider)?;
            let installed =
                in_state(&releases, ReleaseState::Installed).map(|release| release.number);
            let is_last_good = |release: &&Release| {
                Some(release.number) < installed
                    && release.installed_at.is_some()
                    && release.state != ReleaseState::RolledBack
            };
            let earlier = releases.iter().find(is_last_good).map(|release| release.number);
            let number = to.or(earlier).ok_or(ReleaseError::NothingEarlier)?;
            numbered(releases, number)?;
            if Some(number) == installed {
                forget_time_outs(tx, provider)?;
                end_staging(tx, provider, ReleaseState::Cancelled)?;
            } else {
                roll_out(tx, provider, number, rollout)?;
            }
            numbered(kept_releases(tx.db, provider)?, number)
        })
    }
}
