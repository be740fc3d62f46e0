//! What the catalog holds for one URL of a provider: its documents and its rows in the queue.
//!
//! A URL can have a document for each media type. Each is a *view* of it.

use jiff::Timestamp;
use lcc_model::{
    Digests, DocumentUrl, Fingerprint, MediaType, ProviderId, Update, Validators, WebUrl,
};
use lcc_sql::{Db, FromRow, Row, from_row};

use crate::content::blob::read_digests;
use crate::{Result, SetNumber};

/// A live document's row.
#[derive(Debug, Clone)]
pub(crate) struct StoredDocument {
    pub url: DocumentUrl,
    /// The attributes that the last notice gave.
    pub update: Update,
    pub position: u64,
    pub mime: MediaType,
    /// Its type came from a notice, and not from a response.
    pub declared: bool,
    pub blob: i64,
    pub digests: Digests,
    /// Its bytes were found damaged.
    pub lost: bool,
    pub served: ResponseMeta,
    /// The last set that listed it.
    pub set: SetNumber,
    pub confirmed_at: Timestamp,
}

/// What a response said about a document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ResponseMeta {
    pub charset: Option<String>,
    pub noindex: bool,
    pub validators: Validators,
    pub modified_at: Timestamp,
    pub fetched_at: Timestamp,
}

/// A row of the queue.
#[derive(Debug, Clone)]
pub(crate) struct QueueRow {
    pub url: DocumentUrl,
    pub update: Update,
    pub key: QueueKey,
    /// `None` for the view that the response types.
    pub mime: Option<MediaType>,
    pub set: SetNumber,
    pub noticed_at: Timestamp,
    /// It will be a new document, and so counts toward the quota of files.
    pub arriving: bool,
    /// Rises with each later notice that is merged into it.
    pub merges: u64,
    /// The stored bytes were lost, so the fetch must not be conditional.
    pub repair: bool,
    /// The types that were removed since an untyped notice, each after a space.
    pub excluded: Option<String>,
    pub attempts: u32,
    pub failed_at: Option<Timestamp>,
    pub failure: Option<String>,
}

/// A row's position in its provider's queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct QueueKey {
    pub lane: u32,
    pub due: Timestamp,
    pub place: u64,
}

from_row!(QueueKey { lane, due, place });

/// A statement that selects [`StoredDocument`] rows, from `documents d`.
macro_rules! select_stored {
    ($rest:literal) => {
        concat!(
            "SELECT COALESCE(d.long_url, d.url) AS url, d.fetch_url, d.browse_url, d.subtype,
                    d.charset, d.mtime, d.len, d.md5 AS noticed_md5, d.fetch_window,
                    d.position, d.mime, d.declared, d.blob,
                    b.sha256, b.md5, b.size, b.pack, d.served_charset, d.noindex, d.etag,
                    d.last_modified, d.modified_at, d.fetched_at, d.set_number, d.confirmed_at
             FROM documents d JOIN blobs b ON b.id = d.blob ",
            $rest
        )
    };
}

/// A statement that selects [`QueueRow`] rows, from `queue q`.
macro_rules! select_queued {
    ($rest:literal) => {
        concat!(
            "SELECT COALESCE(q.long_url, q.url) AS url, q.fetch_url, q.browse_url, q.subtype,
                    q.charset, q.mtime, q.len, q.md5 AS noticed_md5, l.fetch_window,
                    q.lane, q.due, q.place, NULLIF(q.mime, '') AS mime,
                    q.set_number, q.noticed_at, q.arriving, q.merges,
                    q.repair, q.excluded, q.attempts, q.failed_at, q.failure
             FROM queue q LEFT JOIN lanes l ON l.provider = q.provider AND l.lane = q.lane ",
            $rest
        )
    };
}
pub(crate) use {select_queued, select_stored};

impl StoredDocument {
    /// The live views of a URL.
    pub fn of(db: &Db, provider: ProviderId, url: &DocumentUrl) -> Result<Vec<Self>> {
        Ok(db.all(
            select_stored!("WHERE d.url = ?1 AND d.provider = ?2 ORDER BY d.mime"),
            &[url, &provider],
        )?)
    }

    /// Some of a provider's live documents, in feed order.
    pub fn after(db: &Db, provider: ProviderId, position: u64, limit: usize) -> Result<Vec<Self>> {
        let sql = select_stored!(
            "WHERE d.provider = ?1 AND d.position > ?2 ORDER BY d.position LIMIT ?3"
        );
        Ok(db.all(sql, &[&provider, &position, &limit])?)
    }

    /// Whether a row of the queue with this type is for this document.
    pub fn answers_to(&self, mime: Option<&MediaType>) -> bool {
        mime.map_or(!self.declared, |mime| *mime == self.mime)
    }
}

impl QueueRow {
    pub fn of(db: &Db, provider: ProviderId, url: &DocumentUrl) -> Result<Vec<Self>> {
        // Without the order, SQLite passes over the index and reads the provider's whole queue.
        let sql = select_queued!("WHERE q.provider = ?1 AND q.url = ?2 ORDER BY q.mime");
        Ok(db.all(sql, &[&provider, url])?)
    }

    /// True if a view of this type was removed while this row waited.
    pub fn excludes(&self, mime: &MediaType) -> bool {
        self.excluded.as_ref().is_some_and(|types| types.split(' ').any(|t| t == mime.as_str()))
    }
}

/// Reads a `browse_url` column.
pub(crate) fn browse_url(url: &DocumentUrl, column: Option<WebUrl>) -> Option<WebUrl> {
    column.map_or_else(|| url.web(), |browse| Some(browse).filter(|b| !b.as_str().is_empty()))
}

/// The `fetch_url` and `browse_url` columns for an update.
pub(crate) fn url_columns<'u>(url: &DocumentUrl, update: &'u Update) -> [Option<&'u str>; 2] {
    [update.fetch.as_str(), update.browse.as_ref().map_or("", WebUrl::as_str)]
        .map(|other| Some(other).filter(|other| *other != url.as_str()))
}

/// One view of a URL: its document, its row in the queue, or both.
#[derive(Debug)]
pub(crate) struct View {
    pub stored: Option<StoredDocument>,
    pub pending: Option<QueueRow>,
}

impl View {
    /// Pairs each document with the row of the queue that is for it.
    pub fn pair(stored: Vec<StoredDocument>, mut pending: Vec<QueueRow>) -> Vec<Self> {
        let mut views = Vec::new();
        for document in stored {
            let index = pending.iter().position(|row| document.answers_to(row.mime.as_ref()));
            views.push(Self { stored: Some(document), pending: index.map(|i| pending.remove(i)) });
        }
        views.extend(pending.into_iter().map(|row| Self { stored: None, pending: Some(row) }));
        views
    }

    /// Its type, unless that is still to be learnt from a response.
    pub fn mime(&self) -> Option<&MediaType> {
        self.stored.as_ref().map(|stored| &stored.mime).or(self.declared_mime())
    }

    /// Its type, if a notice gave it.
    pub fn declared_mime(&self) -> Option<&MediaType> {
        match (&self.pending, &self.stored) {
            (Some(pending), _) => pending.mime.as_ref(),
            (None, stored) => stored.as_ref().filter(|s| s.declared).map(|s| &s.mime),
        }
    }

    /// Whether its latest notice named this fetch URL.
    pub fn is_fetched_from(&self, url: &WebUrl) -> bool {
        let pending = self.pending.as_ref().map(|pending| &pending.update);
        let latest = pending.or(self.stored.as_ref().map(|stored| &stored.update));
        latest.is_some_and(|update| update.fetch == *url)
    }
}

impl FromRow for StoredDocument {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        let url = row.get("url")?;
        Ok(Self {
            update: read_update(row, &url)?,
            url,
            position: row.get("position")?,
            mime: row.get("mime")?,
            declared: row.get("declared")?,
            blob: row.get("blob")?,
            digests: read_digests(row)?,
            lost: row.get::<Option<i64>>("pack")?.is_none(),
            served: ResponseMeta {
                charset: row.get("served_charset")?,
                noindex: row.get("noindex")?,
                validators: Validators {
                    etag: row.get("etag")?,
                    last_modified: row.get("last_modified")?,
                },
                modified_at: row.get("modified_at")?,
                fetched_at: row.get("fetched_at")?,
            },
            set: row.get("set_number")?,
            confirmed_at: row.get("confirmed_at")?,
        })
    }
}

impl FromRow for QueueRow {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        let url = row.get("url")?;
        Ok(Self {
            update: read_update(row, &url)?,
            url,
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
        })
    }
}

/// Reads the columns that hold a notice's attributes.
fn read_update(row: &Row, url: &DocumentUrl) -> lcc_sql::Result<Update> {
    let fetch: Option<WebUrl> = row.get("fetch_url")?;
    Ok(Update {
        fetch: fetch.unwrap_or_else(|| WebUrl::from_stored(url.to_string())),
        browse: browse_url(url, row.get("browse_url")?),
        subtype: row.get("subtype")?,
        charset: row.get("charset")?,
        fingerprint: Fingerprint {
            mtime: row.get("mtime")?,
            len: row.get("len")?,
            md5: row.get("noticed_md5")?,
        },
        window: row.get("fetch_window")?,
    })
}
