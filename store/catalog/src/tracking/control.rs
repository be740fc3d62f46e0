//! Starting and stopping a track, and what becomes of one when its site's owner comes.

use std::time::Duration;

use lcc_model::{PageKey, Prefix, ProviderId, Scope};
use lcc_sql::batch;

use crate::provider_tx::with_provider;
use crate::queue::pauses::end_pauses;
use crate::tracking::Alert;
use crate::transaction::{ROWS_PER_STEP, Transaction};
use crate::working_set::url_state::UrlId;
use crate::{
    Error, NewProvider, Provider, ProviderEditor, ProviderKind, ProvidersHandle, Quota, Result,
    Track, TrackOptions, TrackState, TracksHandle,
};

/// The delay of a new site, until the server has put its own setting in its place.
const FIRST_DELAY: Duration = Duration::from_millis(250);

/// What came of starting a track.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Started {
    pub provider: ProviderId,
    /// True if the provider was added for it.
    pub is_new: bool,
    /// True if it was being tracked already.
    pub was_running: bool,
}

impl TracksHandle {
    /// Tracks a prefix, or changes how it is tracked. A provider that speaks for it gets the
    /// track, so that nothing is stored twice. `delay` replaces the provider's.
    pub fn start(
        &self,
        prefix: &Prefix,
        delay: Option<Duration>,
        amend: impl FnOnce(&mut TrackOptions),
    ) -> Result<Started> {
        self.0.write(|tx| {
            let mut editor = ProviderEditor(tx);
            let known = editor.provider_to_track(prefix)?;
            let id = known.unwrap_or_else(|| editor.allot_id());
            if known.is_none() {
                let (kind, scope) = (ProviderKind::Tracked, Scope(vec![prefix.clone()]));
                editor.add(id, &NewProvider { kind, scope, ..NewProvider::default() })?;
            }
            let saved = Track::read(editor.0.db, id)?;
            let before = saved.clone().filter(|it| !it.is_stopped).map(|track| track.options);
            let mut track = saved.unwrap_or_else(|| Track::new(id, editor.0.now));
            if let Some(own) = delay.or(known.is_none().then_some(FIRST_DELAY)) {
                track.state.default_delay = delay.is_none().then_some(own);
                editor.amend(id, |terms, _| terms.delay = own)?;
            }
            track.options.add_prefix(prefix);
            amend(&mut track.options);
            if !track.state.is_reached || before.is_none() {
                end_pauses(tx.db, id)?;
                end_pause_of(tx, prefix)?;
            }
            if !track.state.is_reached
                || before.as_ref().is_none_or(|it| it.finds_other_pages(&track.options))
            {
                track.start_over(tx)?;
            }
            (track.is_stopped, track.split_from, track.wake_at) = (false, None, tx.now);
            track.save(tx.db)?;
            tx.touch(id)?;
            tx.wakes_tracker = true;
            ProviderEditor(tx).settle_tracks(id)?;
            Ok(Started { provider: id, is_new: known.is_none(), was_running: before.is_some() })
        })
    }

    /// Stops a track and those that were split from it, and returns their providers. What the
    /// tracker knows is kept, so that an owner's removals hold if it is started again.
    pub fn stop(&self, id: ProviderId) -> Result<Vec<ProviderId>> {
        let stopped = self.0.write(|tx| {
            Track::read(tx.db, id)?.ok_or(Error::NoTrack(id))?; ProviderEditor(tx).get(id)?;
            let (mut stopped, mut done) = (vec![id], 0);
            while let Some(&parent) = stopped.get(done) {
                let sql = "SELECT provider FROM tracks WHERE split_from = ?1 AND is_stopped = 0";
                stopped.extend(
                    tx.db.all::<ProviderId>(sql, &[&parent])?.into_iter().filter(|it| *it != id),
                );
                done += 1;
            }
            let rows = batch!(for id in &stopped => { provider: id, is_stopped: true, alert: Alert::Stopped });
            tx.db.update_all("tracks", rows)?;
            Ok(stopped)
        })?;
        for id in &stopped {
            let mut next = Some(0);
            while let Some(after) = next {
                next = self.0.write(|tx| cancel_polls(tx, *id, None, after))?;
            }
        }
        Ok(stopped)
    }
}

/// Has a provider's site polled at once, if it is tracked.
pub(crate) fn poll_now(tx: &mut Transaction, id: ProviderId) -> Result<()> {
    let Some(mut track) = Track::read(tx.db, id)?.filter(|it| !it.is_stopped) else {
        return Ok(());
    };
    if !track.state.is_reached {
        track.start_over(tx)?;
    }
    (track.state.polled_at, track.wake_at, tx.wakes_tracker) = (None, tx.now, true);
    track.save(tx.db)
}

/// Ends the pause that an earlier try has left, whose provider may be gone.
fn end_pause_of(tx: &Transaction, prefix: &Prefix) -> Result<()> {
    let sql = "DELETE FROM pauses WHERE origin = ?1 AND origin NOT IN (
        SELECT origin FROM lanes WHERE is_polled = 0)";
    Ok(tx.db.execute(sql, &[&prefix.url().origin()])?)
}

/// Takes some of the tracker's rows after a URL's id out of a provider's queue: all kinds, or the
/// pages `under` a prefix. Returns where to go on.
pub(super) fn cancel_polls(
    tx: &mut Transaction,
    id: ProviderId,
    under: Option<&Prefix>,
    after: UrlId,
) -> Result<Option<UrlId>> {
    let sql = "SELECT url_id FROM queue_rows WHERE provider = ?1 AND url_id > ?2 AND lane IN (
        SELECT lane FROM lanes WHERE provider = ?1 AND is_polled = 1) ORDER BY url_id LIMIT ?3";
    let ids: Vec<UrlId> = tx.db.all(sql, &[&id, &after, &ROWS_PER_STEP])?;
    with_provider(tx, id, |provider| {
        provider.edit_ids(ids.iter().copied(), |edit| {
            for row in edit.state.rows.clone().iter().filter(|row| row.poll.is_some()) {
                if under.is_none_or(|under| !row.is_look() && under.contains(&row.update.fetch)) {
                    edit.cancel(row);
                }
            }
        })
    })?;
    Ok(ids.get(ROWS_PER_STEP - 1).copied())
}

impl Track {
    /// Has the site's lists and stored pages read again.
    pub(super) fn start_over(&mut self, tx: &Transaction) -> Result<()> {
        for table in ["tracked_lists", "tracked_list_bodies", "findings"] {
            tx.db
                .execute(&format!("DELETE FROM {table} WHERE provider = ?1"), &[&self.provider])?;
        }
        let fresh = TrackState::default();
        self.state = TrackState {
            stage: fresh.stage,
            began_at: tx.now,
            is_catching_up: self.is_stopped || self.state.is_catching_up,
            crowded: None,
            is_reached: false,
            refusal: None,
            moved_to: None,
            polled_at: None,
            is_full: false,
            reviewed_through: (self.state.pages > 0).then_some(PageKey(0)),
            traps: Vec::new(),
            ..self.state.clone()
        };
        (self.read_through, self.wake_at) = (0, tx.now);
        Ok(())
    }
}

impl TrackOptions {
    /// Adds a prefix, unless one that it has holds it. Returns whether it did.
    pub(super) fn add_prefix(&mut self, prefix: &Prefix) -> bool {
        let is_new = !self.prefixes.iter().any(|own| own.contains(prefix.url()));
        if is_new {
            self.prefixes.retain(|own| !prefix.contains(own.url()));
            self.prefixes.push(prefix.clone());
        }
        is_new
    }

    /// True if the two differ in more than their periods.
    fn finds_other_pages(&self, other: &Self) -> bool {
        *self != Self { every: self.every, recheck: self.recheck, ..other.clone() }
    }
}

impl ProvidersHandle {
    /// The tracked provider without an owner that the owner of `prefix` takes over, if there is one.
    pub fn tracked_within(&self, prefix: &Prefix) -> Result<Option<ProviderId>> {
        self.0.read(|db| tracked_within(db, prefix))
    }
}

/// Of several, it is the one with the most documents, since theirs are the ones that stay in place.
fn tracked_within(db: &lcc_sql::Db, prefix: &Prefix) -> Result<Option<ProviderId>> {
    let sql = "SELECT p.id, x.prefix FROM prefixes x JOIN providers p ON p.id = x.provider
        WHERE x.authority = ?1 AND p.kind = 'tracked' ORDER BY p.documents DESC, p.id";
    let tracked: Vec<(ProviderId, Prefix)> = db.all(sql, &[&prefix.url().authority()])?;
    let within = tracked.iter().filter(|(_, own)| prefix.holds_folder(own));
    Ok(within.min_by_key(|(_, own)| own.url().path() != prefix.url().path()).map(|(id, _)| *id))
}

impl ProviderEditor<'_, '_> {
    /// See [`ProvidersHandle::tracked_within`].
    pub fn tracked_within(&self, prefix: &Prefix) -> Result<Option<ProviderId>> {
        tracked_within(self.0.db, prefix)
    }

    /// The provider that is to have the track of a prefix, if it exists. One without an owner has
    /// only its own prefix, so that a narrower one can be tracked in another way.
    fn provider_to_track(&mut self, prefix: &Prefix) -> Result<Option<ProviderId>> {
        let owners = self.owners(prefix.with_https().url())?;
        let Some((id, own)) = owners.first() else { return Ok(None) };
        let is_same_folder = own.url().path() == prefix.url().path();
        if self.get(*id)?.kind == ProviderKind::Tracked && !is_same_folder {
            return Ok(None);
        }
        if !own.contains(prefix.url()) {
            self.add_prefixes(*id, std::slice::from_ref(prefix))?;
        }
        Ok(Some(*id))
    }

    /// Makes a tracked provider that of the owner of `prefix`, who is about to get its password.
    /// That prefix becomes its first, since the first is what a lost password is reset by.
    pub fn adopt_tracked(&mut self, id: ProviderId, prefix: &Prefix, quota: Quota) -> Result<()> {
        let Provider { scope, terms, quota: own, .. } = self.get(id)?;
        let db = self.0.db;
        // Someone who has proved less may be about to take it over too.
        db.execute("DELETE FROM pending_registrations WHERE provider = ?1", &[&id])?;
        db.execute("DELETE FROM prefixes WHERE provider = ?1", &[&id])?;
        self.add_prefixes(id, &[vec![prefix.clone()], scope.0].concat())?;
        let Some(mut track) = Track::read(db, id)? else { return Ok(()) };
        // The delay is for a site that has not asked to be fetched.
        let is_default = track.state.default_delay.take() == Some(terms.delay);
        track.save(db)?;
        self.amend(id, |terms, limits| {
            terms.delay = if is_default { Duration::ZERO } else { terms.delay };
            *limits = Quota { files: own.files.or(quota.files), space: own.space.or(quota.space) };
        })?;
        Ok(())
    }
}
