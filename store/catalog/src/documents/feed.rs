//! Reading the feed. A page costs about the same however large the catalog is.

use std::ops::ControlFlow;

use jiff::Timestamp;
use lcc_model::{Change, Document, Removal};
use lcc_sql::{Db, FromRow, Row};
use tokio::sync::watch;

use crate::content::blob::read_joined_digests;
use crate::database::handles;
use crate::documents::feed_query::{FeedQuery, SCAN};
use crate::totals::Totals;
use crate::working_set::url_state::browse_url;
use crate::{Cursor, CursorExpired, Result, Selection};

handles! {
    /// Reads one catalog's feed of changes.
    pub struct FeedHandle;
}

/// How large a page may be. It ends at whichever comes first, but has room for one change.
#[derive(Debug, Clone, Copy)]
pub struct PageSize {
    pub changes: usize,
    /// The sum of its changes' [`Change::weight`].
    pub bytes: u64,
}

impl PageSize {
    /// Enough for 10,000 changes with ordinary URLs.
    pub const MOST_BYTES: u64 = 8 << 20;
}

impl From<usize> for PageSize {
    fn from(changes: usize) -> Self {
        Self { changes, bytes: Self::MOST_BYTES }
    }
}

/// Some changes, and the cursor from which to read the next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct FeedPage {
    pub entries: Vec<FeedEntry>,
    pub cursor: Cursor,
    pub more: bool,
}

/// A change, with its place in this catalog.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct FeedEntry {
    pub position: u64,
    /// The document's first position. It names the document whatever changes follow.
    pub id: u64,
    /// The catalog's number for its content.
    pub blob: Option<i64>,
    /// When an opaque id was first stored, unless that was in format 1. Any provider may name one,
    /// so this tells whose it is.
    #[serde(skip)]
    pub first_stored_at: Option<Timestamp>,
    pub change: Change,
}

impl FeedPage {
    pub fn changes(self) -> Vec<Change> {
        self.entries.into_iter().map(|entry| entry.change).collect()
    }
}

impl FeedHandle {
    /// A counter with the position of the latest change, for readers that wait for the next.
    pub fn watch(&self) -> watch::Receiver<u64> {
        self.0.feed_head().subscribe()
    }

    /// Sets what [`Self::watch`] gives in a front: the sum of its shards' heads. That falls when a
    /// sub-cache is restored.
    pub fn announce_shards(&self, heads: u64) {
        self.0.feed_head().send_if_modified(|known| std::mem::replace(known, heads) != heads);
    }

    /// The cursor of a reader who wants only what changes from now on.
    pub fn head(&self) -> Result<Cursor> {
        self.0.read(Totals::read).map(|totals| Cursor::start(&totals).at(totals.feed_head))
    }

    /// A page of the changes after `since`, or from the start.
    pub fn changes_since(
        &self,
        selection: &Selection,
        since: Option<Cursor>,
        size: impl Into<PageSize>,
    ) -> Result<Result<FeedPage, CursorExpired>> {
        self.0.snapshot(|db| {
            let totals = Totals::read(db)?;
            match resume(db, &totals, since)? {
                Ok(cursor) => page(db, selection, cursor, totals.feed_head, size.into()).map(Ok),
                Err(expired) => Ok(Err(expired)),
            }
        })
    }

    /// The number of changes after `since`, counted up to `limit`, and the time of the first.
    /// After a cursor that has expired, all of them are to be read again.
    pub fn count_since(
        &self,
        selection: &Selection,
        since: Option<Cursor>,
        limit: usize,
    ) -> Result<(usize, Option<Timestamp>)> {
        self.0.snapshot(|db| {
            let totals = Totals::read(db)?;
            let cursor = resume(db, &totals, since)?.unwrap_or(Cursor::start(&totals));
            let Some(mut query) = FeedQuery::begin(db, selection, cursor, totals.feed_head)? else {
                return Ok((0, None));
            };
            query.add_filters(selection);
            let (limit, position) = (query.bind(limit), query.position());
            let sql = format!(
                "SELECT COUNT(*), MIN(changed_at) FROM (SELECT f.changed_at FROM {}
                     WHERE {} ORDER BY {position} LIMIT {limit}) counted",
                query.tables(),
                query.conditions,
            );
            Ok(db.one(&sql, &query.params())?)
        })
    }
}

/// The last position of an earlier epoch that this cache has. `None` if it never had that epoch.
fn end_of_epoch(db: &Db, epoch: i64) -> Result<Option<u64>> {
    Ok(db.optional("SELECT feed_head FROM epochs WHERE epoch = ?1", &[&epoch])?)
}

/// The cursor with which to read the feed as it is now.
fn resume(
    db: &Db,
    totals: &Totals,
    since: Option<Cursor>,
) -> Result<Result<Cursor, CursorExpired>> {
    let since = since.unwrap_or(Cursor::start(totals));
    let end = match since.epoch {
        present if present == totals.epoch => Some(totals.feed_head),
        earlier => end_of_epoch(db, earlier)?,
    };
    Ok(since.resume(totals, end))
}

fn page(
    db: &Db,
    selection: &Selection,
    cursor: Cursor,
    head: u64,
    PageSize { changes: limit, bytes }: PageSize,
) -> Result<FeedPage> {
    let Some(mut query) = FeedQuery::begin(db, selection, cursor, head)? else {
        return Ok(FeedPage { entries: Vec::new(), cursor: cursor.at(head), more: false });
    };
    let position = query.position();
    let indexed = (query.conditions.clone(), query.params().len());
    let mut end = head;
    query.add_filters(selection);
    if query.filters_row_by_row && query.is_in_feed_order() && query.unread > SCAN {
        let sql = format!(
            "SELECT position FROM feed f WHERE {} ORDER BY position LIMIT 1 OFFSET {SCAN}",
            indexed.0
        );
        end = db.optional(&sql, &query.params()[..indexed.1])?.unwrap_or(head);
    }
    query.and(&format!("{position} <= ?"), end);

    let one_more = query.bind(limit + 1);
    let sql = format!(
        "SELECT f.position, h.id, v.blob, f.provider, COALESCE(u.long_url, u.url) AS url, f.mime,
                f.changed_at, b.sha256, b.md5, b.size, v.browse_url, f.subtype,
                COALESCE(v.charset, v.served_charset) AS charset, v.noindex, v.modified_at,
                v.fetched_at, v.final_url, h.first_stored_at
         FROM {} LEFT JOIN document_versions v ON v.id = h.version LEFT JOIN blobs b ON b.id = v.blob
         WHERE {} ORDER BY {position} LIMIT {one_more}",
        query.tables(), query.conditions,
    );
    let (mut entries, mut weight) = (Vec::new(), 0);
    db.each_until(&sql, &query.params(), limit + 1, |row| {
        let entry = FeedEntry::from_row(row)?;
        weight += entry.change.weight();
        if entries.len() == limit || (weight > bytes && !entries.is_empty()) {
            end = entry.position - 1;
            return Ok(ControlFlow::Break(()));
        }
        entries.push(entry);
        Ok(ControlFlow::Continue(()))
    })?;
    if let Some(subtype) = &selection.subtype {
        entries.iter_mut().for_each(|entry| remove_unless_labelled(&mut entry.change, subtype));
    }
    Ok(FeedPage { entries, cursor: cursor.at(end), more: end < head })
}

/// Turns the change of a document without this subtype into a removal.
fn remove_unless_labelled(change: &mut Change, subtype: &str) {
    if let Change::Put(put) = change
        && put.subtype.as_deref() != Some(subtype)
    {
        let Document { provider, url, mime, changed_at, .. } = put.clone();
        *change = Change::Delete(Removal::new(provider, url, mime, changed_at));
    }
}

impl FromRow for FeedEntry {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        let (position, id, blob) = (row.get("position")?, row.get("id")?, row.get("blob")?);
        Ok(Self {
            position,
            id,
            blob,
            first_stored_at: row.get("first_stored_at")?,
            change: read_change(row)?,
        })
    }
}

fn read_change(row: &Row) -> lcc_sql::Result<Change> {
    let (provider, url) = (row.get("provider")?, row.get("url")?);
    let (mime, changed_at) = (row.get("mime")?, row.get("changed_at")?);
    let Some(digests) = read_joined_digests(row)? else {
        return Ok(Change::Delete(Removal::new(provider, url, mime, changed_at)));
    };
    let mut put = Document::new(provider, url, mime, changed_at, digests);
    put.browse_url = browse_url(&put.url, row.get("browse_url")?);
    put.final_url = row.get("final_url")?;
    put.subtype = row.get("subtype")?;
    put.charset = row.get("charset")?;
    put.noindex = row.get("noindex")?;
    put.modified_at = row.get("modified_at")?;
    put.fetched_at = row.get("fetched_at")?;
    Ok(Change::Put(put))
}
