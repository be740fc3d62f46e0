//! Letting go of old releases, and of the content that only they held.

use lcc_model::{ProviderId, Release, ReleaseState};

use super::kept;
use crate::catalog::sweep::STEP;
use crate::{Catalog, Result, Transaction};

/// All but the newest `keep`, the `keep` that were installed last, and those in the plan. So
/// releases that fail push out none that a rollback needs.
fn surplus(newest_first: &[Release], keep: usize) -> Vec<u64> {
    let mut installs: Vec<_> = newest_first.iter().filter_map(|it| it.installed_at).collect();
    installs.sort_unstable_by(|a, b| b.cmp(a));
    installs.truncate(keep);
    let is_surplus = |release: &&Release| {
        !matches!(release.state, ReleaseState::Installed | ReleaseState::Staging)
            && release.installed_at.is_none_or(|at| !installs.contains(&at))
    };
    newest_first.iter().skip(keep.max(1)).filter(is_surplus).map(|it| it.number).collect()
}

impl Catalog {
    /// It asks `go_on` between steps.
    pub fn prune_releases(&self, keep: usize, go_on: &dyn Fn() -> bool) -> Result<()> {
        let sql = "SELECT provider FROM releases WHERE dropped = 0 GROUP BY provider HAVING COUNT(*) > ?1";
        for provider in self.read(|db| db.all::<ProviderId>(sql, &[&keep]))? {
            if !surplus(&self.read(|db| kept(db, provider))?, keep).is_empty() {
                self.write(|tx| tx.drop_surplus(provider, keep))?;
            }
        }
        let sql =
            "SELECT provider, number FROM releases WHERE dropped = 1 ORDER BY provider, number";
        for (provider, number) in self.read(|db| db.all(sql, &[]))? {
            let mut rest = Some(0);
            while let Some(after) = rest.filter(|_| go_on()) {
                rest = self.write(|tx| tx.erase(provider, number, after))?;
            }
        }
        Ok(())
    }
}

impl Transaction<'_> {
    /// A dropped release is hidden at once, and erased in steps.
    fn drop_surplus(&mut self, provider: ProviderId, keep: usize) -> Result<()> {
        let sql = "UPDATE releases SET dropped = 1 WHERE provider = ?1 AND number = ?2";
        let numbers = surplus(&kept(self.db, provider)?, keep);
        numbers.iter().try_for_each(|number| self.db.execute(sql, &[&provider, number]))
    }

    /// Takes one step in deleting the files that are in neither neighbour of a dropped release.
    /// Returns where to go on.
    fn erase(&mut self, provider: ProviderId, number: u64, after: u64) -> Result<Option<u64>> {
        let positions: Option<(Option<u64>, u64, u64)> = self.db.optional(
            "SELECT (SELECT MAX(position) FROM releases WHERE provider = ?1 AND number < ?2), position,
                    (SELECT MIN(position) FROM releases WHERE provider = ?1 AND number > ?2)
             FROM releases WHERE provider = ?1 AND number = ?2 AND dropped = 1",
            &[&provider, &number],
        )?;
        let Some((previous, own, next)) = positions else { return Ok(None) };
        let ended: Vec<(u64, u64, Option<i64>)> = self.db.all(
            "SELECT ended, position, blob FROM release_files
             WHERE provider = ?1 AND ended > ?2 AND ended <= ?3 ORDER BY ended LIMIT ?4",
            &[&provider, &own.max(after), &next, &STEP],
        )?;
        for (_, position, blob) in ended.iter().filter(|(_, began, _)| Some(*began) > previous) {
            self.drop_file(provider, *position, *blob)?;
        }
        if let Some((last, ..)) = ended.last() {
            return Ok(Some(*last));
        }
        // Removals matter only to a mirror that comes from an earlier release.
        let sql = "DELETE FROM release_files WHERE provider = ?1 AND position IN (
                       SELECT position FROM release_files
                       WHERE provider = ?1 AND blob IS NULL AND position <= ?2 LIMIT ?3)";
        if previous.is_none() && self.db.count(sql, &[&provider, &next, &STEP])? == STEP {
            return Ok(Some(after));
        }
        let sql = "DELETE FROM releases WHERE provider = ?1 AND number = ?2";
        self.db.execute(sql, &[&provider, &number]).map(|()| None)
    }

    /// Forgets a provider's releases, orders and mirrors. Its files are left to [`Self::erase_files`].
    pub(in crate::catalog) fn close_releases(&mut self, provider: ProviderId) -> Result<()> {
        self.totals.plans += 1;
        ["releases", "release_orders", "mirrors"].into_iter().try_for_each(|table| {
            self.db.execute(&format!("DELETE FROM {table} WHERE provider = ?1"), &[&provider])
        })
    }

    /// Deletes some of the files of a provider that has no releases. Returns whether more are left.
    pub(in crate::catalog) fn erase_files(&mut self, provider: ProviderId) -> Result<bool> {
        let sql = "SELECT position, blob FROM release_files WHERE provider = ?1 LIMIT ?2";
        let files: Vec<(u64, Option<i64>)> = self.db.all(sql, &[&provider, &STEP])?;
        files.iter().try_for_each(|(position, blob)| self.drop_file(provider, *position, *blob))?;
        Ok(files.len() == STEP)
    }

    /// A release never changes, so a provider whose files are damaged loses all its releases.
    /// Its mirrors keep what they serve until the next one.
    pub(in crate::catalog) fn abandon_releases(&mut self, provider: ProviderId) -> Result<()> {
        self.totals.plans += 1;
        self.db.execute("DELETE FROM releases WHERE provider = ?1", &[&provider])?;
        while self.erase_files(provider)? {}
        let sql = "UPDATE providers SET captured = 0, released = 0 WHERE id = ?1";
        self.db.execute(sql, &[&provider])
    }
}
