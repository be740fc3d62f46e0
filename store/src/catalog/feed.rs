//! Reading the feed. A page costs about the same however large the catalog is.

use std::ops::Range;

use jiff::Timestamp;
use lcc_model::{
    Change, Digests, Document, DocumentUrl, MediaPattern, MediaType, ProviderId, Removal,
};

use super::views::browse_url;
use super::{Catalog, Cursor, Expired, Totals, epochs};
use crate::Result;
use crate::sql::{Db, FromRow, MAX_KEY, Param, Row, from_row};

/// The most rows that one page looks at. Past that it ends early, with `more` set.
const SCAN: u64 = 20_000;

/// Which changes a reader wants. Every filter that is set must match.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Selection {
    pub providers: Option<Vec<ProviderId>>,
    /// The start of the conceptual URL.
    pub prefix: Option<String>,
    pub url: Option<DocumentUrl>,
    pub mime: Option<MediaPattern>,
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
    pub change: Change,
}

from_row!(Item { position, id, change });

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
            let since = since.unwrap_or(Cursor::start(&totals));
            let end = match since.epoch {
                present if present == totals.epoch => Some(totals.feed_head),
                earlier => epochs::end_of(db, earlier)?,
            };
            match since.resume(&totals, end) {
                Ok(cursor) => page(db, selection, cursor, totals.feed_head, limit).map(Ok),
                Err(expired) => Ok(Err(expired)),
            }
        })
    }
}

fn page(db: &Db, selection: &Selection, cursor: Cursor, head: u64, limit: usize) -> Result<Page> {
    let after = match selection.changed_after {
        Some(time) => last_position_until(db, time, cursor.position, head)?,
        None => cursor.position,
    };
    if after >= head || selection.providers.as_ref().is_some_and(Vec::is_empty) {
        return Ok(Page { items: Vec::new(), cursor: cursor.at(head), more: false });
    }

    let mut query = Query::default();
    let in_feed_order = query.choose_index(db, selection)?;
    let position = if in_feed_order { "d.position" } else { "d.position + 0" };
    query.and(&format!("{position} > ?"), after);
    let indexed = (query.conditions.clone(), query.params.len());
    let mut end = head;
    if query.filter(selection) && in_feed_order && head - after > SCAN {
        let sql = format!(
            "SELECT position FROM documents d WHERE {} ORDER BY position LIMIT 1 OFFSET {SCAN}",
            indexed.0
        );
        end = db.optional(&sql, &query.params()[..indexed.1])?.unwrap_or(head);
    }
    query.and(&format!("{position} <= ?"), end);

    let one_more = query.bind(limit + 1);
    let sql = format!(
        "SELECT d.position, d.id, d.provider, COALESCE(d.long_url, d.url), d.mime, d.changed_at,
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
    Ok(Page { items, cursor: cursor.at(end), more: end < head })
}

/// The last position in `low..=high` that changed no later than `time`. Times rise with positions.
fn last_position_until(db: &Db, time: Timestamp, mut low: u64, mut high: u64) -> Result<u64> {
    while low < high {
        let middle = (low + high).div_ceil(2);
        let sql =
            "SELECT changed_at FROM documents WHERE position <= ?1 ORDER BY position DESC LIMIT 1";
        match db.optional::<Timestamp>(sql, &[&middle])? {
            Some(changed_at) if changed_at > time => high = middle - 1,
            _ => low = middle,
        }
    }
    Ok(low)
}

/// The conditions of a statement. The first picks the index; the others are written as
/// expressions, such as `provider + 0`, so that the planner cannot pick a worse one.
#[derive(Default)]
struct Query {
    conditions: String,
    params: Vec<Box<dyn Param>>,
    filters_indexed: usize,
}

impl Query {
    fn bind(&mut self, value: impl Param + 'static) -> String {
        self.params.push(Box::new(value));
        format!("?{}", self.params.len())
    }

    fn params(&self) -> Vec<&dyn Param> {
        self.params.iter().map(|param| &**param).collect()
    }

    /// Adds a condition in which `?` stands for `value`.
    fn and(&mut self, condition: &str, value: impl Param + 'static) {
        let condition = condition.replace('?', &self.bind(value));
        self.and_plain(&condition);
    }

    fn and_plain(&mut self, condition: &str) {
        let and = if self.conditions.is_empty() { "" } else { " AND " };
        self.conditions += &format!("{and}{condition}");
    }

    /// Narrows by the most telling filter. Returns whether its index is in feed order.
    fn choose_index(&mut self, db: &Db, selection: &Selection) -> Result<bool> {
        if let Some(url) = &selection.url {
            self.and("d.url = ?", url.clone());
        }
        if let Some(ids) = &selection.ids {
            self.and("d.id >= ?", ids.start);
            self.and("d.id < ?", ids.end);
        }
        if !self.conditions.is_empty() {
            return Ok(false);
        }
        if let Some(prefix) = &selection.prefix {
            let from = prefix[..prefix.floor_char_boundary(MAX_KEY)].to_owned();
            let to = format!("{from}\x7f");
            let sql = "SELECT COUNT(*) FROM (SELECT 1 FROM documents WHERE url >= ?1 AND url < ?2 LIMIT ?3) few";
            if db.one::<u64>(sql, &[&from, &to, &SCAN])? < SCAN {
                self.and("d.url >= ?", from);
                self.and("d.url < ?", to);
                return Ok(false);
            }
        }
        let exact_mime = selection.mime.as_ref().filter(|mime| !mime.as_str().ends_with('*'));
        match (&selection.subtype, selection.providers.as_deref(), exact_mime) {
            (Some(subtype), ..) => self.and("d.subtype = ?", subtype.clone()),
            (_, Some([provider]), _) => self.and("d.provider = ?", *provider),
            (.., Some(mime)) => self.and("d.mime = ?", mime.to_string()),
            _ => return Ok(true),
        }
        self.filters_indexed = 1;
        Ok(true)
    }

    /// Adds every filter. Returns whether the index leaves any of them to be checked row by row.
    fn filter(&mut self, selection: &Selection) -> bool {
        let Selection { providers, prefix, mime, subtype, live_only, .. } = selection;
        let mime = mime.as_ref().map(MediaPattern::as_str).filter(|mime| *mime != "*/*");
        if let Some(providers) = providers {
            let ids: Vec<_> = providers.iter().map(|id| self.bind(*id)).collect();
            self.and_plain(&format!("d.provider + 0 IN ({})", ids.join(", ")));
        }
        if let Some(prefix) = prefix {
            self.and("SUBSTR(COALESCE(d.long_url, d.url), 1, LENGTH(?)) = ?", prefix.clone());
        }
        match mime.map(|mime| (mime, mime.strip_suffix('*'))) {
            Some((_, Some(kind))) => self.and("SUBSTR(d.mime, 1, LENGTH(?)) = ?", kind.to_owned()),
            Some((mime, None)) => self.and("d.mime || '' = ?", mime.to_owned()),
            None => {}
        }
        if let Some(subtype) = subtype {
            self.and("d.subtype || '' = ?", subtype.clone());
        }
        if selection.hide_moves {
            self.and_plain("d.moved = 0");
        }
        if *live_only {
            self.and_plain("d.blob + 0 IS NOT NULL");
        }
        let set = [providers.is_some(), prefix.is_some(), mime.is_some(), subtype.is_some()];
        set.into_iter().filter(|set| *set).count() > self.filters_indexed
    }
}

impl FromRow for Change {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (provider, url, mime, changed_at): (_, DocumentUrl, MediaType, _) = row.take()?;
        let (browse, subtype, charset, noindex) = row.take()?;
        let (modified_at, fetched_at) = row.take()?;
        let Some(Digests { sha256, md5, size }) = row.rest()? else {
            return Ok(Self::Delete(Removal { provider, url, mime, changed_at }));
        };
        Ok(Self::Put(Document {
            provider,
            browse_url: browse_url(&url, browse),
            url,
            mime,
            charset,
            subtype,
            size,
            md5,
            sha256,
            modified_at,
            fetched_at,
            changed_at,
            noindex,
            content: format!("/v1/content/{sha256}"),
        }))
    }
}
