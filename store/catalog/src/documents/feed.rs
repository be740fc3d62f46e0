//! Reading the feed. A page costs about the same however large the catalog is.

use std::ops::ControlFlow;

use jiff::Timestamp;
use lcc_model::{Change, Document, ProviderId, Removal, Rendition};
use lcc_sql::Db;
use tokio::sync::watch;

use crate::database::{self, handles};
use crate::documents::feed_entry::{columns, content_tables};
use crate::documents::feed_query::{FeedQuery, SCAN, feed_table};
use crate::totals::{FeedExtent, Totals};
use crate::{Cursor, CursorExpired, FeedEntry, Result, Selection};

handles! {
    /// Reads one catalog's feeds: that of the documents' bytes, and that of their Markdown.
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

impl FeedPage {
    pub fn changes(self) -> Vec<Change> {
        self.entries.into_iter().map(|entry| entry.change).collect()
    }
}

impl FeedHandle {
    /// A counter with the position of the latest change, for readers that wait for the next.
    pub fn watch(&self, rendition: Rendition) -> watch::Receiver<u64> {
        self.0.head(rendition).subscribe()
    }

    /// Sets what [`Self::watch`] gives in a front: the sum of its shards' heads. That falls when a
    /// sub-cache is restored.
    pub fn announce_shards(&self, rendition: Rendition, heads: u64) {
        database::set(self.0.head(rendition), heads);
    }

    /// The cursor of a reader who wants only what changes from now on.
    pub fn head(&self, rendition: Rendition) -> Result<Cursor> {
        let feed = self.0.read(Totals::read)?.extent(rendition);
        Ok(Cursor::start(feed).at(feed.head))
    }

    /// A page of the changes after `since`, or from the start.
    pub fn changes_since(
        &self,
        selection: &Selection,
        since: Option<Cursor>,
        size: impl Into<PageSize>,
    ) -> Result<Result<FeedPage, CursorExpired>> {
        self.0.snapshot(|db| {
            let feed = Totals::read(db)?.extent(selection.rendition);
            match resume(db, feed, since)? {
                Ok(cursor) => page(db, selection, cursor, feed.head, size.into()).map(Ok),
                Err(expired) => Ok(Err(expired)),
            }
        })
    }

    /// The latest changes before a position, the newest first, of one provider or of all.
    pub fn latest(
        &self,
        rendition: Rendition,
        provider: Option<ProviderId>,
        before: Option<u64>,
        limit: usize,
    ) -> Result<Vec<FeedEntry>> {
        let selection =
            Selection { rendition, providers: provider.map(|id| vec![id]), ..Selection::default() };
        self.0.snapshot(|db| {
            let feed = Totals::read(db)?.extent(rendition);
            let Some(mut query) = FeedQuery::begin(db, &selection, Cursor::start(feed), feed.head)?
            else {
                return Ok(Vec::new());
            };
            query.add_filters(&selection);
            query.and("f.position < ?", before.unwrap_or(feed.head + 1));
            let limit = query.bind(limit);
            let sql = format!(
                "SELECT {} FROM {} {} WHERE {} ORDER BY f.position DESC LIMIT {limit}",
                columns(rendition),
                query.tables(),
                content_tables(rendition),
                query.conditions,
            );
            Ok(db.all_with(&sql, &query.params(), |row| FeedEntry::read(row, rendition))?)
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
            let feed = Totals::read(db)?.extent(selection.rendition);
            let cursor = resume(db, feed, since)?.unwrap_or(Cursor::start(feed));
            let Some(mut query) = FeedQuery::begin(db, selection, cursor, feed.head)? else {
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
fn end_of_epoch(db: &Db, rendition: Rendition, epoch: i64) -> Result<Option<u64>> {
    let sql = match rendition {
        Rendition::Bytes => "SELECT feed_head FROM epochs WHERE epoch = ?1",
        Rendition::Markdown => "SELECT text_head FROM epochs WHERE epoch = ?1",
    };
    Ok(db.optional(sql, &[&epoch])?)
}

/// The cursor with which to read the feed as it is now.
fn resume(
    db: &Db,
    feed: FeedExtent,
    since: Option<Cursor>,
) -> Result<Result<Cursor, CursorExpired>> {
    let since = since.unwrap_or(Cursor::start(feed));
    let end = match since.epoch {
        present if present == feed.epoch => Some(feed.head),
        earlier => end_of_epoch(db, feed.rendition, earlier)?,
    };
    Ok(since.resume(feed, end))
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
    let (position, rendition) = (query.position(), selection.rendition);
    let indexed = (query.conditions.clone(), query.params().len());
    let mut end = head;
    query.add_filters(selection);
    if query.filters_row_by_row && query.is_in_feed_order() && query.unread > SCAN {
        let sql = format!(
            "SELECT position FROM {} f WHERE {} ORDER BY position LIMIT 1 OFFSET {SCAN}",
            feed_table(rendition),
            indexed.0
        );
        end = db.optional(&sql, &query.params()[..indexed.1])?.unwrap_or(head);
    }
    query.and(&format!("{position} <= ?"), end);

    let one_more = query.bind(limit + 1);
    let sql = format!(
        "SELECT {} FROM {} {} WHERE {} ORDER BY {position} LIMIT {one_more}",
        columns(rendition),
        query.tables(),
        content_tables(rendition),
        query.conditions,
    );
    let (mut entries, mut weight) = (Vec::new(), 0);
    db.each_until(&sql, &query.params(), limit + 1, |row| {
        let entry = FeedEntry::read(row, rendition)?;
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
