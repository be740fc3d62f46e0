//! Looking providers up.

use std::collections::{BTreeSet, HashMap};

use lcc_model::{Prefix, ProviderId, WebUrl};
use lcc_sql::Db;
use tokio::sync::watch;

use crate::totals::Totals;
use crate::{Provider, ProvidersHandle, Result};

impl ProvidersHandle {
    /// `None` if there is no such provider, or it has been closed.
    pub fn get(&self, id: ProviderId) -> Result<Option<Provider>> {
        self.0.read(|db| Provider::read(db, id))
    }

    /// All providers, by id.
    pub fn all(&self) -> Result<Vec<Provider>> {
        self.0.read(Provider::all)
    }

    /// Each provider that changed after `revision`, or `None` for one that was closed. Also returns
    /// the present revision.
    pub fn changed_since(
        &self,
        revision: u64,
    ) -> Result<(HashMap<ProviderId, Option<Provider>>, u64)> {
        self.0.snapshot(|db| {
            let mut changed = HashMap::new();
            for id in db.all("SELECT id FROM providers WHERE revision > ?1", &[&revision])? {
                changed.insert(id, Provider::read(db, id)?);
            }
            Ok((changed, Totals::read(db)?.revision))
        })
    }

    /// A counter that rises when any process changes a provider or its queue. `None` unless the
    /// catalog is shared.
    pub fn watch_revision(&self) -> Option<watch::Receiver<u64>> {
        self.0.watch_revision()
    }

    /// The number of a provider's documents whose URLs lie under a prefix. It reads each of them.
    pub fn count_documents(&self, id: ProviderId, under: &Prefix) -> Result<u64> {
        let sql = "SELECT COUNT(h.version) FROM urls u LEFT JOIN heads h ON h.url_id = u.id
                   WHERE u.url >= ?2 AND u.url < ?3 AND u.provider + 0 = ?1";
        let starts = BTreeSet::from([under.to_string(), under.with_https().to_string()]);
        starts
            .iter()
            .map(|start| self.0.one::<u64>(sql, &[&id, start, &format!("{start}\x7f")]))
            .sum()
    }

    /// Whether a provider has a document of this URL, or has it in the queue.
    pub fn has_url(&self, id: ProviderId, url: &WebUrl) -> Result<bool> {
        let sql = "SELECT COUNT(*) FROM urls u WHERE url = ?2 AND provider = ?1
                   AND (EXISTS (SELECT 1 FROM heads WHERE url_id = u.id AND version IS NOT NULL)
                     OR EXISTS (SELECT 1 FROM queue_rows WHERE provider = ?1 AND url_id = u.id))";
        self.0.one(sql, &[&id, &url.as_str()])
    }

    /// The providers that have this very folder as a prefix, in either scheme, the newest first.
    pub fn holders(&self, prefix: &Prefix) -> Result<Vec<Provider>> {
        self.0.read(|db| {
            let owners = owners_of(db, prefix.with_https().url())?.into_iter();
            let mut ids: Vec<_> =
                owners.filter(|(_, own)| prefix.holds_folder(own)).map(|(id, _)| id).collect();
            ids.dedup();
            Ok(Provider::read_each(db, &ids)?.into_iter().flatten().collect())
        })
    }

    /// The prefixes that hold `url`, with their providers: the longest first, then the newest.
    pub fn owners(&self, url: &WebUrl) -> Result<Vec<(ProviderId, Prefix)>> {
        self.0.read(|db| owners_of(db, url))
    }
}

pub(crate) fn owners_of(db: &Db, url: &WebUrl) -> Result<Vec<(ProviderId, Prefix)>> {
    let sql = "SELECT provider, prefix FROM prefixes WHERE authority = ?1";
    let mut owners: Vec<(ProviderId, Prefix)> = db.all(sql, &[&url.authority()])?;
    owners.retain(|(_, prefix)| prefix.contains(url));
    owners.sort_by_key(|(id, prefix)| std::cmp::Reverse((prefix.url().path().len(), *id)));
    Ok(owners)
}
