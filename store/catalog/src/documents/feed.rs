//! Reading the feed. A page costs about the same however large the catalog is.

use std::ops::Range;

use jiff::Timestamp;
use lcc_model::{Change, Document, DocumentUrl, MediaPattern, MediaType, ProviderId, Removal};

use super::feed_query::{Query, SCAN};
use super::views::browse_url;
use super::{Catalog, Cursor, Expired, Totals, epochs};
use crate::Result;
use crate::sql::{Db, FromRow, Row, from_row};

/// Which changes a reader wants. Every filter that is set must match.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Selection {
    pub providers: Option<Vec<ProviderId>>,
    /// The start of the conceptual URL.
    pub prefix: Option<String>,
    pub url: Option<DocumentUrl>,
    pub mime: Option<MediaPattern>,
    /// A document that may have lost this subtype since the reader began comes as a removal.
    pub subtype: Option<String>,
    pub changed_after: Option<Timestamp>,
    /// Only the documents whose [`Item::id`] is in this range.
    pub ids: Option<Range<u64>>,
    /// Leaves out the tombstones of providers that have moved to another sub-cache.
    pub hide_moves: bool,
    /// Leaves out the tombstones.
    pub live_only: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Page {
    pub items: Vec<Item>,
    pub cursor: Cursor,
    pub more: bool,
}

/// A change, with its place in this catalog.
#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Item {
    pub position: u64,
    /// The document's first position. It names the document whatever changes follow.
    pub id: u64,
    /// The catalog's number for its content.
    pub blob: Option<i64>,
    pub change: Change,
}

from_row!(Item { position, id, blob, change });

impl Page {
    pub fn changes(self) -> Vec<Change> {
        self.items.into_iter().map(|item| item.change).collect()
    }
}

impl Catalog {
    pub(crate) fn head(&self) -> Result<Cursor> {
        self.read(Totals::read).map(|totals| Cursor::start(&totals).at(totals.feed_head))
    }

    /// Up to `limit` changes after `since`, or from the start.
    pub fn changes_since(
        &self,
        selection: &Selection,
        since: Option<Cursor>,
        limit: usize,
    ) -> Result<Result<Page, Expired>> {
        self.snapshot(|db| {
            let totals = Totals::read(db)?;
            match resume(db, &totals, since)? {
                Ok(cursor) => page(db, selection, cursor, totals.feed_head, limit).map(Ok),
                Err(expired) => Ok(Err(expired)),
            }
        })
    }

    /// The number of changes after `since`, counted up to `limit`, and the time of the first.
    /// After a cursor that has expired, all of them are to be read again.
    pub(crate) fn count_since(
        &self,
        selection: &Selection,
        since: Option<Cursor>,
        limit: usize,
    ) -> Result<(usize, Option<Timestamp>)> {
        self.snapshot(|db| {
            let totals = Totals::read(db)?;
            let cursor = resume(db, &totals, since)?.unwrap_or(Cursor::start(&totals));
            let Some(mut query) = Query::begin(db, selection, cursor, totals.feed_head)? else {
                return Ok((0, None));
            };
            query.filter(selection);
            let (limit, position) = (query.bind(limit), query.position());
            let sql = format!(
                "SELECT COUNT(*), MIN(changed_at) FROM (SELECT d.changed_at FROM documents d
                     WHERE {} ORDER BY {position} LIMIT {limit}) counted",
                query.conditions,
            );
            db.one(&sql, &query.params())
        })
    }
}

fn resume(db: &Db, totals: &Totals, since: Option<Cursor>) -> Result<Result<Cursor, Expired>> {
    let since = since.unwrap_or(Cursor::start(totals));
    let end = match since.epoch {
        present if present == totals.epoch => Some(totals.feed_head),
        earlier => epochs::end_of(db, earlier)?,
    };
    Ok(since.resume(totals, end))
}

fn page(db: &Db, selection: &Selection, cursor: Cursor, head: u64, limit: usize) -> Result<Page> {
    let Some(mut query) = Query::begin(db, selection, cursor, head)? else {
        return Ok(Page { items: Vec::new(), cursor: cursor.at(head), more: false });
    };
    let position = query.position();
    let indexed = (query.conditions.clone(), query.params().len());
    let mut end = head;
    if query.filter(selection) && query.in_feed_order && query.unread > SCAN {
        let sql = format!(
            "SELECT position FROM documents d WHERE {} ORDER BY position LIMIT 1 OFFSET {SCAN}",
            indexed.0
        );
        end = db.optional(&sql, &query.params()[..indexed.1])?.unwrap_or(head);
    }
    query.and(&format!("{position} <= ?"), end);

    let one_more = query.bind(limit + 1);
    let sql = format!(
        "SELECT d.position, d.id, d.blob, d.provider, COALESCE(d.long_url, d.url), d.mime, d.changed_at,
                d.browse_url, d.subtype, COALESCE(d.charset, d.served_charset), d.noindex,
                d.modified_at, d.fetched_at, b.sha256, b.md5, b.size
         FROM documents d LEFT JOIN blobs b ON b.id = d.blob
         WHERE {} ORDER BY {position} LIMIT {one_more}",
        query.conditions,
    );
    let mut items: Vec<Item> = db.all(&sql, &query.params())?;
    if let Some(next) = items.get(limit) {
        end = next.position - 1;
        items.truncate(limit);
    }
    if let Some(subtype) = &selection.subtype {
        items.iter_mut().for_each(|item| remove_unless_labelled(&mut item.change, subtype));
    }
    Ok(Page { items, cursor: cursor.at(end), more: end < head })
}

fn remove_unless_labelled(change: &mut Change, subtype: &str) {
    if let Change::Put(put) = change
        && put.subtype.as_deref() != Some(subtype)
    {
        let Document { provider, url, mime, changed_at, .. } = put.clone();
        *change = Change::Delete(Removal::new(provider, url, mime, changed_at));
    }
}

impl FromRow for Change {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (provider, url, mime, changed_at): (_, DocumentUrl, MediaType, _) = row.take()?;
        let (browse, subtype, charset, noindex) = row.take()?;
        let (modified_at, fetched_at) = row.take()?;
        let Some(digests) = row.rest()? else {
            return Ok(Self::Delete(Removal::new(provider, url, mime, changed_at)));
        };
        let mut put = Document::new(provider, url, mime, changed_at, digests);
        put.browse_url = browse_url(&put.url, browse);
        (put.subtype, put.charset, put.noindex) = (subtype, charset, noindex);
        (put.modified_at, put.fetched_at) = (modified_at, fetched_at);
        Ok(Self::Put(put))
    }
}
