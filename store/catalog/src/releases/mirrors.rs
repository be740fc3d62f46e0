//! Recording what mirrors report. Each report may complete a release's quorum.

use lcc_model::{MirrorFailure, MirrorName, MirrorReport, Plan, ProviderId, Sender};
use lcc_sql::insert;

use crate::releases::namesakes::Senders;
use crate::releases::orders::refuse_if_moving;
use crate::releases::record::read_plan;
use crate::releases::rollout::advance_rollout;
use crate::{Provider, ReleaseError, ReleasesHandle, Result};

/// The most mirrors of one provider.
const MOST_MIRRORS: usize = 1000;
/// The reason for a failure is cut to this length.
const LONGEST_REASON: usize = 1000;

impl ReleasesHandle {
    /// Stores a mirror's report, and returns the plan that follows. A mirror counts toward the
    /// quorum from its first report.
    pub fn record_mirror(
        &self,
        provider: ProviderId,
        report: &MirrorReport,
        sender: Option<Sender>,
    ) -> Result<Plan> {
        let MirrorReport { name, installed, staged, failure } = report;
        let reason = |failure: &MirrorFailure| {
            lcc_model::text::excerpt(&failure.reason, LONGEST_REASON).replace(char::is_control, " ")
        };
        self.0.write(|tx| {
            Provider::require(tx.db, provider)?;
            let sql = "SELECT COUNT(*) FROM mirrors WHERE provider = ?1 AND name <> ?2";
            if tx.db.one::<usize>(sql, &[&provider, name])? >= MOST_MIRRORS {
                return Err(ReleaseError::TooManyMirrors(MOST_MIRRORS).into());
            }
            let before = Senders::read(tx, provider, name)?;
            let senders = before.after(sender, tx.now);
            if senders.clashes_until > Some(tx.now) && before.clashes_until <= Some(tx.now) {
                tracing::warn!(%provider, name = name.as_str(), "two mirrors have one name");
            }
            let Senders { place, run, seen_at, doubted_until, clashes_until } = senders;
            insert!(
                tx.db,
                mirrors {
                    provider: provider,
                    name: name,
                    installed: installed,
                    staged: staged,
                    failed: failure.as_ref().map(|failure| failure.release),
                    failure: failure.as_ref().map(reason),
                    seen_at: seen_at,
                    place: place,
                    run: run,
                    doubted_until: doubted_until,
                    clashes_until: clashes_until,
                },
                "ON CONFLICT (provider, name) DO UPDATE SET
                    installed = excluded.installed, staged = excluded.staged,
                    failed = excluded.failed, failure = excluded.failure,
                    seen_at = excluded.seen_at,
                     place = excluded.place, run = excluded.run,
                     doubted_until = excluded.doubted_until, clashes_until = excluded.clashes_until"
            )?;
            advance_rollout(tx, provider)?;
            read_plan(tx.db, provider)
        })
    }

    /// Forgets a mirror, so that the others may make the quorum without it.
    pub fn forget_mirror(&self, provider: ProviderId, name: &MirrorName) -> Result<()> {
        self.0.write(|tx| {
            refuse_if_moving(tx, provider)?;
            let sql = "DELETE FROM mirrors WHERE provider = ?1 AND name = ?2";
            match tx.db.count(sql, &[&provider, name])? {
                0 => Err(ReleaseError::NoMirror(name.clone()).into()),
                _ => advance_rollout(tx, provider),
            }
        })
    }
}
