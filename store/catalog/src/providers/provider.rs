//! Providers: their credentials, scope, terms and allowances.

use std::{collections::HashMap, net::IpAddr};

use jiff::{SignedDuration, Timestamp};
use lcc_model::{
    FullSetReason, OwnLimits, Prefix, ProviderId, Scope, Secret, Sha256, Terms, WebUrl,
};

use super::{Catalog, Moving, Spacing, Transaction};
use crate::sql::{Db, FromRow, Row, from_row};
use crate::{Error, Result};

const DAY: SignedDuration = SignedDuration::from_hours(24);

#[derive(Debug, Clone)]
pub struct Provider {
    pub id: ProviderId,
    pub scope: Scope,
    /// `None` for a provider that only pings.
    pub password_hash: Option<Sha256>,
    pub email: Option<String>,
    pub created_at: Timestamp,
    /// The operator's. See [`Self::terms_in_force`].
    pub terms: Terms,
    pub own_limits: OwnLimits,
    pub quota: Quota,
    pub spacing: Spacing,
    pub documents: u64,
    pub bytes: u64,
    pub waiting: u64,
    pub connects: u64,
    pub last_ip: Option<IpAddr>,
    /// Counts all its errors.
    pub last_error: u64,
    /// Errors since its last connection.
    pub unreported_errors: u64,
    pub full_set_wanted: Option<FullSetReason>,
    pub moving: Moving,
    full_sets: u32,
    full_sets_since: Timestamp,
}

/// `None` is no limit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Quota {
    pub files: Option<u64>,
    pub space: Option<u64>,
}

#[derive(Debug, Clone, Default)]
pub struct NewProvider {
    pub scope: Scope,
    pub password_hash: Option<Sha256>,
    pub email: Option<String>,
    pub quota: Quota,
}

from_row!(OwnLimits { bandwidth, window });
from_row!(Quota { files, space });
from_row!(Terms { priority, bandwidth, delay, connections, window, robots, paused });

macro_rules! select_providers {
    ($rest:literal) => {
        concat!(
            "SELECT id, password_hash, email, created_at, priority, bandwidth, delay, connections,
                    fetch_window, robots, paused, own_bandwidth, own_window, max_files, max_space,
                    rest_until, paid_until,
                    documents, bytes, waiting, connects, last_ip, last_error,
                    last_error - errors_reported,
                    full_set_wanted, moving, full_sets, full_sets_since
             FROM providers WHERE closed = 0 ",
            $rest
        )
    };
}

impl FromRow for Provider {
    fn from_row(row: &mut Row) -> Result<Self> {
        Ok(Self {
            id: row.take()?,
            scope: Scope::default(),
            password_hash: row.take()?,
            email: row.take()?,
            created_at: row.take()?,
            terms: row.take()?,
            own_limits: row.take()?,
            quota: row.take()?,
            spacing: row.take()?,
            documents: row.take()?,
            bytes: row.take()?,
            waiting: row.take()?,
            connects: row.take()?,
            last_ip: row.take::<Option<String>>()?.and_then(|ip| ip.parse().ok()),
            last_error: row.take()?,
            unreported_errors: row.take()?,
            full_set_wanted: row.take()?,
            moving: row.take()?,
            full_sets: row.take()?,
            full_sets_since: row.take()?,
        })
    }
}

impl Provider {
    pub(super) fn read(db: &Db, id: ProviderId) -> Result<Option<Self>> {
        let provider: Option<Self> = db.optional(select_providers!("AND id = ?1"), &[&id])?;
        provider.map(|provider| provider.with_scope(db)).transpose()
    }

    fn with_scope(self, db: &Db) -> Result<Self> {
        let sql = "SELECT prefix FROM prefixes WHERE provider = ?1 ORDER BY number";
        Ok(Self { scope: Scope(db.all(sql, &[&self.id])?), ..self })
    }

    pub fn terms_in_force(&self) -> Terms {
        self.terms.narrowed_by(&self.own_limits)
    }

    pub fn has_password(&self, password: &Secret) -> bool {
        self.password_hash.is_some_and(|hash| password.matches(&hash))
    }

    /// Unsolicited full sets in the day that began with the first of them.
    pub fn full_sets_today(&self, now: Timestamp) -> u32 {
        if now.duration_since(self.full_sets_since) < DAY { self.full_sets } else { 0 }
    }
}

impl Catalog {
    pub fn provider(&self, id: ProviderId) -> Result<Option<Provider>> {
        self.snapshot(|db| Provider::read(db, id))
    }

    pub fn providers(&self) -> Result<Vec<Provider>> {
        self.list(select_providers!("ORDER BY id LIMIT ?1"), usize::MAX)
    }

    /// Each provider that changed after `revision`, or `None` if it was closed; and the revision now.
    pub fn providers_since(
        &self,
        revision: u64,
    ) -> Result<(HashMap<ProviderId, Option<Provider>>, u64)> {
        self.snapshot(|db| {
            let ids: Vec<ProviderId> =
                db.all("SELECT id FROM providers WHERE revision > ?1", &[&revision])?;
            let providers = ids
                .into_iter()
                .map(|id| Ok((id, Provider::read(db, id)?)))
                .collect::<Result<_>>()?;
            Ok((providers, super::Totals::read(db)?.revision))
        })
    }

    /// The providers with the longest queues, and then those with the most documents.
    pub fn busiest_providers(&self, limit: usize) -> Result<Vec<Provider>> {
        self.list(select_providers!("ORDER BY waiting DESC, documents DESC, id LIMIT ?1"), limit)
    }

    fn list(&self, sql: &str, limit: usize) -> Result<Vec<Provider>> {
        self.snapshot(|db| {
            let providers: Vec<Provider> = db.all(sql, &[&limit])?;
            providers.into_iter().map(|provider| provider.with_scope(db)).collect()
        })
    }

    /// The prefixes that hold `url`, with their providers: the longest first, then the newest.
    pub fn owners(&self, url: &WebUrl) -> Result<Vec<(ProviderId, Prefix)>> {
        self.read(|db| owners(db, url))
    }
}

pub(super) fn owners(db: &Db, url: &WebUrl) -> Result<Vec<(ProviderId, Prefix)>> {
    let sql = "SELECT provider, prefix FROM prefixes WHERE authority = ?1";
    let mut owners: Vec<(ProviderId, Prefix)> = db.all(sql, &[&url.authority()])?;
    owners.retain(|(_, prefix)| prefix.contains(url));
    owners.sort_by_key(|(id, prefix)| std::cmp::Reverse((prefix.url().path().len(), *id)));
    Ok(owners)
}

impl Transaction<'_> {
    pub fn provider(&self, id: ProviderId) -> Result<Provider> {
        Provider::read(self.db, id)?.ok_or(Error::NoProvider(id))
    }

    pub fn owners(&self, url: &WebUrl) -> Result<Vec<(ProviderId, Prefix)>> {
        owners(self.db, url)
    }

    /// A number for a provider that is yet to be added.
    pub fn allot_provider_id(&mut self) -> ProviderId {
        self.totals.last_provider += 1;
        ProviderId(self.totals.last_provider)
    }

    pub fn add_provider(&mut self, id: ProviderId, new: &NewProvider) -> Result<()> {
        self.db.execute(
            "INSERT INTO providers (id, password_hash, email, created_at, max_files, max_space)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6)",
            &[&id, &new.password_hash, &new.email, &self.now, &new.quota.files, &new.quota.space],
        )?;
        self.totals.providers += 1;
        new.scope.0.iter().try_for_each(|prefix| self.add_prefix(id, prefix))
    }

    pub fn add_prefix(&mut self, id: ProviderId, prefix: &Prefix) -> Result<()> {
        let Scope(known) = self.provider(id)?.scope;
        if !known.contains(prefix) {
            self.db.execute(
                "INSERT INTO prefixes VALUES (?1, ?2, ?3, ?4)",
                &[&id, &known.len(), &prefix.url().authority(), prefix],
            )?;
        }
        self.touch(id)
    }

    /// Changes a provider's terms or quota, and returns it as it is then.
    #[rustfmt::skip]
    pub fn amend_provider(
        &mut self,
        id: ProviderId,
        amend: impl FnOnce(&mut Terms, &mut Quota),
    ) -> Result<Provider> {
        let Provider { mut terms, mut quota, .. } = self.provider(id)?;
        let (delay, bandwidth) = (terms.delay, terms.bandwidth);
        amend(&mut terms, &mut quota);
        self.db.execute(
            "UPDATE providers SET priority = ?2, bandwidth = ?3, delay = ?4, connections = ?5,
                 fetch_window = ?6, robots = ?7, paused = ?8, max_files = ?9, max_space = ?10
             WHERE id = ?1",
            &[
                &id, &terms.priority, &terms.bandwidth, &terms.delay, &terms.connections,
                &terms.window, &terms.robots, &terms.paused, &quota.files, &quota.space,
            ],
        )?;
        if (delay, bandwidth) != (terms.delay, terms.bandwidth) {
            self.save_spacing(id, Spacing::default())?;
        }
        self.touch(id)?;
        self.provider(id)
    }

    /// The spacing stays, or a provider could clear its debt to the operator's limit at will.
    pub fn set_own_limits(&mut self, id: ProviderId, limits: &OwnLimits) -> Result<()> {
        let sql = "UPDATE providers SET own_bandwidth = ?2, own_window = ?3 WHERE id = ?1";
        self.db.execute(sql, &[&id, &limits.bandwidth, &limits.window])?;
        self.touch(id)
    }

    /// Also ends the registrations that were begun with the old password.
    pub fn set_password(&mut self, id: ProviderId, hash: Sha256) -> Result<()> {
        let old = self.provider(id)?.password_hash;
        let sql = "DELETE FROM registrations WHERE provider = ?1 AND password_hash = ?2";
        self.db.execute(sql, &[&id, &old])?;
        self.db.execute("UPDATE providers SET password_hash = ?2 WHERE id = ?1", &[&id, &hash])?;
        self.touch(id)
    }

    pub fn set_email(&mut self, id: ProviderId, email: &str) -> Result<()> {
        self.db.execute("UPDATE providers SET email = ?2 WHERE id = ?1", &[&id, &email]).map(drop)
    }

    /// Ends a provider's access at once. The queue manager then removes its documents.
    pub fn close_provider(&mut self, id: ProviderId) -> Result<()> {
        self.provider(id)?;
        let sql =
            "UPDATE providers SET closed = 1, password_hash = NULL, email = NULL WHERE id = ?1";
        self.db.execute(sql, &[&id])?;
        self.db.execute("DELETE FROM prefixes WHERE provider = ?1", &[&id])?;
        self.db.execute("DELETE FROM registrations WHERE provider = ?1", &[&id])?;
        self.close_releases(id)?;
        self.totals.providers = self.totals.providers.saturating_sub(1);
        self.touch(id)
    }

    /// Asks the provider for a full set until it sends one. The most pressing reason stays.
    pub fn want_full_set(&mut self, id: ProviderId, reason: FullSetReason) -> Result<()> {
        let Some(provider) = Provider::read(self.db, id)? else { return Ok(()) };
        let reason = provider.full_set_wanted.max(Some(reason));
        self.db.execute("UPDATE providers SET full_set_wanted = ?2 WHERE id = ?1", &[&id, &reason])
    }

    /// A full set that the cache wanted is free. Any other comes out of the day's allowance.
    pub(super) fn count_full_set(&mut self, id: ProviderId) -> Result<()> {
        let Some(provider) = Provider::read(self.db, id)? else { return Ok(()) };
        let today = provider.full_sets_today(self.now);
        let since = if today == 0 { self.now } else { provider.full_sets_since };
        let count = today + u32::from(provider.full_set_wanted.is_none());
        let sql =
            "UPDATE providers SET full_set_wanted = NULL, full_sets = ?2, full_sets_since = ?3
                   WHERE id = ?1";
        self.db.execute(sql, &[&id, &count, &since])
    }
}
