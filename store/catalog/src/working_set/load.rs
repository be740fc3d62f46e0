//! Loading a working set. However many URLs and providers it has, that takes a few queries.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use lcc_model::{Digests, DocumentUrl, Fingerprint, ProviderId, Update, Validators, WebUrl};
use lcc_sql::{Db, FromRow, Row, batch};

use crate::content::blob::read_joined_digests;
use crate::documents::feed_entry::read_usage;
use crate::queue::lanes::{LaneRow, Lanes, lane_columns};
use crate::totals::Totals;
use crate::transaction::Transaction;
use crate::working_set::edit::UrlEdit;
use crate::working_set::effects::Effects;
use crate::working_set::provider_state::ProviderState;
use crate::working_set::url_state::{
    Head, QueueKey, QueueRow, ResponseMeta, StoredDocument, UrlId, UrlState, Version, browse_url,
};
use crate::{Hold, Result};

/// Some providers, and a batch of their URLs.
#[derive(Default)]
pub(crate) struct WorkingSet {
    pub providers: BTreeMap<ProviderId, ProviderState>,
    pub urls: Vec<UrlState>,
    /// The indexes of `urls` in the order of the URLs, if they were loaded by URL. Only then can any
    /// be new.
    pub by_url: Vec<usize>,
    pub effects: Effects,
    /// The highest id that a URL has been given.
    pub last_url: UrlId,
}

/// The columns that [`read_queue_row`] reads, from `queue_rows q`.
macro_rules! queue_columns {
    () => {
        "q.fetch_url, q.browse_url, q.subtype, q.charset, q.mtime, q.len, q.md5 AS noticed_md5,
         q.lane, q.due, q.place, NULLIF(q.mime, '') AS mime, q.set_number, q.noticed_at, q.arriving,
         q.merges, q.repair, q.excluded, q.attempts, q.failed_at, q.failure, q.failure_code,
         q.pinged, q.held_for, q.poll"
    };
}
pub(crate) use queue_columns;

impl WorkingSet {
    /// Begins one for a write, with those of these providers that exist.
    pub fn begin(tx: &Transaction, providers: &[ProviderId]) -> Result<Self> {
        let Totals { feed_head, changed_at, last_url, .. } = tx.totals;
        let (now, settings) = (tx.now, tx.totals.history());
        let effects = Effects { now, feed_head, changed_at, settings, ..Effects::default() };
        Ok(Self { effects, last_url, ..Self::read(tx.db, providers)? })
    }

    /// Begins one that is only read.
    pub fn read(db: &Db, ids: &[ProviderId]) -> Result<Self> {
        // The lanes are joined, which saves a statement in every write.
        let sql = concat!(
            "SELECT documents, bytes, history_bytes, history_sifted,
                    p.waiting, arriving, last_set, last_place,
                    last_error, confirmed_floor, newest_set_at, newest_set_node, newest_set_tag,
                    revision, max_files, max_space, history_versions, history_keep_removed,
                    history_space, closed,
                    moving, text_through, text_waiting, kind, heard_at, is_silent, progressed_at, setback,
                (SELECT COUNT(*) FROM tracks WHERE provider = p.id) AS has_track, ",
            lane_columns!(),
            " FROM providers p LEFT JOIN lanes l ON l.provider = p.id WHERE p.id = ?1 ORDER BY l.lane"
        );
        let (mut providers, mut lanes) = (BTreeMap::new(), vec![Vec::new(); ids.len()]);
        db.each_for(sql, batch!(for id in ids => { id: id }), &mut |index, row| {
            if lanes[index].is_empty() {
                providers.insert(ids[index], ProviderState::from_row(row)?);
            }
            if row.get::<Option<u32>>("lane")?.is_some() {
                lanes[index].push(LaneRow::from_row(row)?);
            }
            Ok(())
        })?;
        for (id, rows) in ids.iter().zip(lanes) {
            if let Some(provider) = providers.get_mut(id) {
                provider.lanes = Lanes::new(rows);
            }
        }
        Ok(Self { providers, ..Self::default() })
    }

    /// Loads a batch of URLs, known or not. Returns the index of each, which is the same for those
    /// that come twice.
    pub fn load_urls<'u>(
        &mut self,
        db: &Db,
        urls: impl IntoIterator<Item = (ProviderId, &'u DocumentUrl)>,
    ) -> Result<Vec<usize>> {
        let urls = urls.into_iter();
        let mut seen = HashMap::with_capacity(urls.size_hint().0);
        self.urls = Vec::with_capacity(urls.size_hint().0);
        let add = |(provider, url): (ProviderId, &'u DocumentUrl)| {
            *seen.entry((provider, url.as_str())).or_insert_with(|| {
                self.urls.push(UrlState::empty(0, provider, url.clone()));
                self.urls.len() - 1
            })
        };
        let indexes = urls.map(add).collect();

        // In the order of the index, so that each search finds the pages of the last in the cache.
        let mut sorted: Vec<_> = self.urls.iter().map(|it| it.url.as_str()).zip(0..).collect();
        sorted.sort_unstable();
        self.by_url = sorted.into_iter().map(|(_, index)| index).collect();
        let (sql, mut found) = ("SELECT id FROM urls WHERE url = ?1 AND provider = ?2", Vec::new());
        let keys = batch!(for it in self.by_url.iter().map(|index| &self.urls[*index]) => {
            url: it.url, provider: it.provider,
        });
        db.each_for(sql, keys, &mut |key, row| {
            found.push((self.by_url[key], row.get("id")?));
            Ok(())
        })?;
        for (index, id) in found {
            (self.urls[index].id, self.urls[index].is_saved) = (id, true);
        }
        // In the order of the set, which is that of the fetching, so that later writes by id are
        // to neighbouring rows.
        for state in self.urls.iter_mut().filter(|state| !state.is_saved) {
            self.last_url += 1;
            state.id = self.last_url;
        }
        self.load_views(db)?;
        Ok(indexes)
    }

    /// Loads a batch of URLs by their ids. Returns the index of each id that is still in use.
    pub fn load_ids(
        &mut self,
        db: &Db,
        ids: impl IntoIterator<Item = UrlId>,
    ) -> Result<HashMap<UrlId, usize>> {
        self.load_found(db, ask_for_urls(db, ids.into_iter().collect())?()?)
    }

    /// The same, with what [`ask_for_urls`] has found.
    pub fn load_found(
        &mut self,
        db: &Db,
        mut urls: Vec<UrlState>,
    ) -> Result<HashMap<UrlId, usize>> {
        urls.retain(|state| self.providers.contains_key(&state.provider));
        (self.urls, self.by_url) = (urls, Vec::new());
        self.load_views(db)?;
        Ok(self.urls.iter().enumerate().map(|(index, state)| (state.id, index)).collect())
    }

    /// Gives each URL that was found its documents, its tombstones and its rows in the queue.
    fn load_views(&mut self, db: &Db) -> Result<()> {
        let mut saved: Vec<_> = self.urls.iter_mut().filter(|state| state.is_saved).collect();
        let has_queue = |id| {
            self.providers.get(id).is_some_and(|provider| {
                provider.lanes.iter().next().is_some() || provider.counters.waiting > 0
            })
        };
        let keys = saved.iter().enumerate().filter(|(_, state)| has_queue(&state.provider));
        let keys: Vec<_> = keys.map(|(index, state)| (index, state.provider, state.id)).collect();
        let sql = concat!(
            "SELECT ",
            queue_columns!(),
            " FROM queue_rows q WHERE q.provider = ?1 AND q.url_id = ?2 ORDER BY q.mime"
        );
        let rows = batch!(for (_, provider, id) in &keys => { provider: provider, id: id });
        let rows = db.ask_for(sql, rows)?;

        load_documents(db, &mut saved)?;
        Ok(rows.each(&mut |key, row| {
            let state = &mut *saved[keys[key].0];
            let number: u32 = row.get("lane")?;
            let mut lanes = self.providers[&state.provider].lanes.iter();
            let lane = lanes.find(|lane| lane.number == number);
            state.rows.reserve_exact(1);
            state.rows.push(read_queue_row(row, &state.url, lane)?);
            Ok(())
        })?)
    }

    /// Opens the URL at `index` for changes. Its provider must be one of the set's.
    pub fn edit(&mut self, index: usize) -> UrlEdit<'_> {
        let state = &mut self.urls[index];
        let provider = self.providers.get_mut(&state.provider).expect("its provider was loaded");
        UrlEdit {
            noticed_at: self.effects.now,
            cause: None,
            moved_from: None,
            lineage: None,
            state,
            provider,
            effects: &mut self.effects,
        }
    }
}

/// Asks for the URLs with these ids. The result reads them, in the order of the ids.
pub(crate) fn ask_for_urls(
    db: &Db,
    ids: BTreeSet<UrlId>,
) -> Result<impl FnOnce() -> Result<Vec<UrlState>>> {
    let mut urls = Vec::with_capacity(ids.len());
    let sql = "SELECT id, provider, COALESCE(long_url, url) AS whole_url FROM urls WHERE id = ?1";
    let asked = db.ask_for(sql, batch!(for id in ids => { id: id }))?;
    Ok(move || {
        asked.each(&mut |_, row| {
            let state =
                UrlState::empty(row.get("id")?, row.get("provider")?, row.get("whole_url")?);
            urls.push(UrlState { is_saved: true, ..state });
            Ok(())
        })?;
        Ok(urls)
    })
}

/// Gives each of these URLs its documents and tombstones.
pub(crate) fn load_documents(db: &Db, states: &mut [&mut UrlState]) -> Result<()> {
    let sql = "SELECT h.id, h.mime, h.position, h.number, h.set_number, h.confirmed_at,
                      h.first_stored_at, h.removed_at, h.kept_until, f.subtype,
                      COALESCE(f.changed_at, 0) AS changed_at, COALESCE(f.relabelled, 0) AS relabelled,
                      b.sha256, b.md5, b.size, h.version, v.stored_at, v.is_new, v.blob, b.pack, v.declared,
                      v.fetch_url, v.browse_url, v.charset, v.mtime, v.len, v.md5 AS noticed_md5,
                      v.fetch_window, v.served_charset, v.noindex, v.etag, v.last_modified,
                      v.modified_at, v.fetched_at, v.pinged, v.final_url, v.served_usage,
                      v.robots_usage
               FROM heads h LEFT JOIN feed f ON f.position = h.position
                   LEFT JOIN document_versions v ON v.id = h.version LEFT JOIN blobs b ON b.id = v.blob
               WHERE h.url_id = ?1 ORDER BY h.mime";
    let ids: Vec<_> = states.iter().map(|state| state.id).collect();
    Ok(db.each_for(sql, batch!(for id in &ids => { id: id }), &mut |index, row| {
        let (state, head) = (&mut *states[index], Head::from_row(row)?);
        match read_joined_digests(row)? {
            Some(digests) => {
                state.documents.reserve_exact(1);
                state.documents.push(read_document(row, &state.url, head, digests)?);
            }
            None => state.tombstones.push(head),
        }
        Ok(())
    })?)
}

fn read_document(
    row: &Row,
    url: &DocumentUrl,
    head: Head,
    digests: Digests,
) -> lcc_sql::Result<StoredDocument> {
    Ok(StoredDocument {
        version_id: row.get("version")?,
        stored_at: row.get("stored_at")?,
        is_new: row.get("is_new")?,
        version: Version {
            blob: row.get("blob")?,
            digests,
            lost: row.get::<Option<i64>>("pack")?.is_none(),
            declared: row.get("declared")?,
            pinged: row.get("pinged")?,
            update: {
                let update = read_update(row, url, |_| Ok(head.subtype.clone()))?;
                Update { window: row.get("fetch_window")?, ..update }
            },
            served: ResponseMeta {
                charset: row.get("served_charset")?,
                noindex: row.get("noindex")?,
                usage: read_usage(row, "served_usage")?,
                robots_usage: read_usage(row, "robots_usage")?,
                validators: Validators {
                    etag: row.get("etag")?,
                    last_modified: row.get("last_modified")?,
                },
                final_url: row.get("final_url")?,
                modified_at: row.get("modified_at")?,
                fetched_at: row.get("fetched_at")?,
            },
        },
        head,
    })
}

/// Reads [`queue_columns!`]. The row's window, and the prefix of its hold, are its lane's.
pub(crate) fn read_queue_row(
    row: &Row,
    url: &DocumentUrl,
    lane: Option<&LaneRow>,
) -> lcc_sql::Result<QueueRow> {
    let window = lane.and_then(|lane| lane.window.clone());
    let held_under = lane.and_then(|lane| lane.held_under.clone());
    Ok(QueueRow {
        update: Update { window, ..read_update(row, url, |row| row.get("subtype"))? },
        hold: held_under.zip(row.get("held_for")?).map(|(under, code)| Hold { under, code }),
        pinged: row.get("pinged")?,
        poll: row.get("poll")?,
        key: QueueKey::from_row(row)?,
        mime: row.get("mime")?,
        set: row.get("set_number")?,
        noticed_at: row.get("noticed_at")?,
        arriving: row.get("arriving")?,
        merges: row.get("merges")?,
        repair: row.get("repair")?,
        excluded: row.get("excluded")?,
        attempts: row.get("attempts")?,
        failed_at: row.get("failed_at")?,
        failure: row.get("failure")?,
        failure_code: row.get("failure_code")?,
        is_saved: true,
    })
}

/// Reads the columns that hold a notice's attributes, but for the window.
fn read_update(
    row: &Row,
    url: &DocumentUrl,
    subtype: impl FnOnce(&Row) -> lcc_sql::Result<Option<String>>,
) -> lcc_sql::Result<Update> {
    let fetch: Option<WebUrl> = row.get("fetch_url")?;
    Ok(Update {
        fetch: fetch.unwrap_or_else(|| WebUrl::from_stored(url.as_str().into())),
        browse: browse_url(url, row.get("browse_url")?),
        subtype: subtype(row)?,
        charset: row.get("charset")?,
        fingerprint: Fingerprint {
            mtime: row.get("mtime")?,
            len: row.get("len")?,
            md5: row.get("noticed_md5")?,
        },
        window: None,
    })
}
