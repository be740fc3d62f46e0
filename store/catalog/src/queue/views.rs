//! What the catalog holds for one URL of a provider: its documents and its rows in the queue.

use jiff::Timestamp;
use lcc_model::{
    Digests, DocumentUrl, Fingerprint, MediaType, ProviderId, Update, Validators, WebUrl, Window,
};

use super::SetNumber;
use crate::Result;
use crate::sql::{Db, FromRow, Row, from_row};

from_row!(Digests { sha256, md5, size });
from_row!(Fingerprint { mtime, len, md5 });
from_row!(Validators { etag, last_modified });

/// A live document.
#[derive(Debug, Clone)]
pub(crate) struct Stored {
    pub url: DocumentUrl,
    pub update: Update,
    pub position: u64,
    pub mime: MediaType,
    pub declared: bool,
    pub blob: i64,
    pub digests: Digests,
    /// Its bytes were found damaged.
    pub lost: bool,
    pub served: Served,
    pub set: SetNumber,
    pub confirmed_at: Timestamp,
}

/// What a response said about a document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Served {
    pub charset: Option<String>,
    pub noindex: bool,
    pub validators: Validators,
    pub modified_at: Timestamp,
    pub fetched_at: Timestamp,
}

from_row!(Served { charset, noindex, validators, modified_at, fetched_at });

/// A row of the queue.
#[derive(Debug, Clone)]
pub(crate) struct Pending {
    pub url: DocumentUrl,
    pub update: Update,
    pub key: QueueKey,
    /// `None` for the view that the response types.
    pub mime: Option<MediaType>,
    pub set: SetNumber,
    pub noticed_at: Timestamp,
    pub arriving: bool,
    pub merges: u64,
    pub repair: bool,
    pub excluded: Option<String>,
    pub attempts: u32,
    pub failed_at: Option<Timestamp>,
    pub failure: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct QueueKey {
    pub lane: u32,
    pub due: Timestamp,
    pub place: u64,
}

from_row!(QueueKey { lane, due, place });

/// A statement that selects [`Stored`] rows, from `documents d`.
macro_rules! select_stored {
    ($rest:literal) => {
        concat!(
            "SELECT COALESCE(d.long_url, d.url), d.fetch_url, d.browse_url, d.subtype, d.charset,
                    d.mtime, d.len, d.md5, d.fetch_window, d.position, d.mime, d.declared, d.blob,
                    b.sha256, b.md5, b.size, b.pack, d.served_charset, d.noindex, d.etag,
                    d.last_modified, d.modified_at, d.fetched_at, d.set_number, d.confirmed_at
             FROM documents d JOIN blobs b ON b.id = d.blob ",
            $rest
        )
    };
}

/// A statement that selects [`Pending`] rows, from `queue q`.
macro_rules! select_pending {
    ($rest:literal) => {
        concat!(
            "SELECT COALESCE(q.long_url, q.url), q.fetch_url, q.browse_url, q.subtype, q.charset,
                    q.mtime, q.len, q.md5, l.fetch_window, q.lane, q.due, q.place,
                    NULLIF(q.mime, ''), q.set_number, q.noticed_at, q.arriving, q.merges,
                    q.repair, q.excluded, q.attempts, q.failed_at, q.failure
             FROM queue q LEFT JOIN lanes l ON l.provider = q.provider AND l.lane = q.lane ",
            $rest
        )
    };
}
pub(crate) use {select_pending, select_stored};

impl Stored {
    pub fn of(db: &Db, provider: ProviderId, url: &DocumentUrl) -> Result<Vec<Self>> {
        db.all(
            select_stored!("WHERE d.url = ?1 AND d.provider = ?2 ORDER BY d.mime"),
            &[url, &provider],
        )
    }

    /// Some of a provider's live documents, in feed order.
    pub fn after(db: &Db, provider: ProviderId, position: u64, limit: usize) -> Result<Vec<Self>> {
        let sql = select_stored!(
            "WHERE d.provider = ?1 AND d.position > ?2 ORDER BY d.position LIMIT ?3"
        );
        db.all(sql, &[&provider, &position, &limit])
    }

    /// Whether a row of the queue with this type is for this document.
    pub fn answers_to(&self, mime: Option<&MediaType>) -> bool {
        mime.map_or(!self.declared, |mime| *mime == self.mime)
    }
}

impl Pending {
    pub fn of(db: &Db, provider: ProviderId, url: &DocumentUrl) -> Result<Vec<Self>> {
        // Without the order, SQLite passes over the index and reads the provider's whole queue.
        let sql = select_pending!("WHERE q.provider = ?1 AND q.url = ?2 ORDER BY q.mime");
        db.all(sql, &[&provider, url])
    }

    pub fn excludes(&self, mime: &MediaType) -> bool {
        self.excluded.as_ref().is_some_and(|types| types.split(' ').any(|t| t == mime.as_str()))
    }
}

impl FromRow for Stored {
    fn from_row(row: &mut Row) -> Result<Self> {
        let url = row.take()?;
        Ok(Self {
            update: take_update(row, &url)?,
            url,
            position: row.take()?,
            mime: row.take()?,
            declared: row.take()?,
            blob: row.take()?,
            digests: row.take()?,
            lost: row.take::<Option<i64>>()?.is_none(),
            served: row.take()?,
            set: row.take()?,
            confirmed_at: row.take()?,
        })
    }
}

impl FromRow for Pending {
    fn from_row(row: &mut Row) -> Result<Self> {
        let url = row.take()?;
        Ok(Self {
            update: take_update(row, &url)?,
            url,
            key: row.take()?,
            mime: row.take()?,
            set: row.take()?,
            noticed_at: row.take()?,
            arriving: row.take()?,
            merges: row.take()?,
            repair: row.take()?,
            excluded: row.take()?,
            attempts: row.take()?,
            failed_at: row.take()?,
            failure: row.take()?,
        })
    }
}

fn take_update(row: &mut Row, url: &DocumentUrl) -> Result<Update> {
    let fetch: Option<WebUrl> = row.take()?;
    Ok(Update {
        fetch: fetch.unwrap_or_else(|| WebUrl::from_stored(url.to_string())),
        browse: browse_url(url, row.take()?),
        subtype: row.take()?,
        charset: row.take()?,
        fingerprint: row.take()?,
        window: row.take::<Option<Window>>()?,
    })
}

/// Reads a `browse_url` column.
pub(super) fn browse_url(url: &DocumentUrl, column: Option<WebUrl>) -> Option<WebUrl> {
    column.map_or_else(|| url.web(), |browse| Some(browse).filter(|b| !b.as_str().is_empty()))
}

/// The `fetch_url` and `browse_url` columns for an update.
pub(super) fn url_columns<'u>(url: &DocumentUrl, update: &'u Update) -> [Option<&'u str>; 2] {
    [update.fetch.as_str(), update.browse.as_ref().map_or("", WebUrl::as_str)]
        .map(|other| Some(other).filter(|other| *other != url.as_str()))
}

/// One view of a URL. At least one of the two is there.
#[derive(Debug)]
pub(super) struct View {
    pub stored: Option<Stored>,
    pub pending: Option<Pending>,
}

impl View {
    /// Pairs each document with the row of the queue that is for it.
    pub fn pair(stored: Vec<Stored>, mut pending: Vec<Pending>) -> Vec<Self> {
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
