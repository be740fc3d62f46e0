//! What a provider has of one URL: its documents, its tombstones and its rows in the queue.
//!
//! A URL can have a document for each media type. Each is a *view* of it.

use jiff::Timestamp;
use lcc_model::{
    Code, ContentUsage, Digests, DocumentUrl, MediaType, ProviderId, Update, Validators, WebUrl,
};
use lcc_sql::from_row;

use crate::{Hold, Poll, SetNumber};

/// The id of a row of `urls`.
pub(crate) type UrlId = u64;

/// One provider's URL, with all that refers to it.
#[derive(Debug)]
pub(crate) struct UrlState {
    pub id: UrlId,
    pub provider: ProviderId,
    pub url: DocumentUrl,
    /// True if the table `urls` has it.
    pub is_saved: bool,
    pub documents: Vec<StoredDocument>,
    pub tombstones: Vec<Head>,
    pub rows: Vec<QueueRow>,
}

/// What a document has whether it is live or a tombstone: its row of `heads`, and its latest change.
#[derive(Debug, Clone)]
pub(crate) struct Head {
    pub id: u64,
    pub mime: MediaType,
    pub position: u64,
    /// The number of its latest version.
    pub number: u64,
    /// The last set that listed it, unless a row in the queue has a later one.
    pub set: SetNumber,
    pub confirmed_at: Timestamp,
    /// See [`crate::FeedEntry::first_stored_at`].
    pub first_stored_at: Option<Timestamp>,
    /// In a tombstone that came from another cache or provider, the time of the removal there.
    pub removed_at: Option<Timestamp>,
    /// In a tombstone, the time until which its versions are kept.
    pub kept_until: Option<Timestamp>,
    pub subtype: Option<String>,
    pub changed_at: Timestamp,
    /// True if it once had another subtype.
    pub relabelled: bool,
}

from_row!(Head {
    id,
    mime,
    position,
    number,
    set: set_number,
    confirmed_at,
    first_stored_at,
    removed_at,
    kept_until,
    subtype,
    changed_at,
    relabelled
});

/// A live document.
#[derive(Debug, Clone)]
pub(crate) struct StoredDocument {
    pub head: Head,
    /// The id of its current version, and when that was stored.
    pub version_id: u64,
    pub stored_at: Timestamp,
    /// True if the document was absent just before that.
    pub is_new: bool,
    pub version: Version,
}

/// A version's place in its document's history, which it keeps when it goes to another provider
/// or cache.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Lineage {
    pub number: u64,
    /// For a tombstone, the time of the removal.
    pub stored_at: Timestamp,
    pub is_new: bool,
}

/// The bytes of a version, and what notices and responses have said about them.
#[derive(Debug, Clone)]
pub(crate) struct Version {
    pub blob: i64,
    pub digests: Digests,
    /// True if its bytes were found damaged.
    pub lost: bool,
    /// True if its type came from a notice, and not from a response.
    pub declared: bool,
    /// True if only pings or the tracker have named it, so that no provider has chosen its URL.
    pub pinged: bool,
    /// The attributes that the last notice gave.
    pub update: Update,
    pub served: ResponseMeta,
}

/// What a response said about a document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ResponseMeta {
    pub charset: Option<String>,
    pub noindex: bool,
    /// What its headers allow, and what the site's robots.txt does.
    pub usage: ContentUsage,
    pub robots_usage: ContentUsage,
    pub validators: Validators,
    /// The URL that answered, if a redirect was followed.
    pub final_url: Option<WebUrl>,
    pub modified_at: Timestamp,
    pub fetched_at: Timestamp,
}

/// A row of the queue.
#[derive(Debug, Clone)]
pub(crate) struct QueueRow {
    pub update: Update,
    pub key: QueueKey,
    /// `None` for the view that the response types.
    pub mime: Option<MediaType>,
    pub set: SetNumber,
    pub noticed_at: Timestamp,
    /// True if it will be a new document, and so counts toward the quota of files.
    pub arriving: bool,
    /// Rises with each later notice that is merged into it.
    pub merges: u64,
    /// True if the stored bytes were lost, so that the fetch must not be conditional.
    pub repair: bool,
    /// The types that were removed since an untyped notice, each after a space.
    pub excluded: Option<String>,
    pub attempts: u32,
    pub failed_at: Option<Timestamp>,
    pub failure: Option<String>,
    pub failure_code: Option<Code>,
    /// See [`Version::pinged`].
    pub pinged: bool,
    /// If it is held, `failed_at` and `failure` say since when and why.
    pub hold: Option<Hold>,
    /// What the tracker wants of it. `None` once a notice or a ping has named it.
    pub poll: Option<Poll>,
    /// True if the table has it as it is here.
    pub is_saved: bool,
}

/// A row's position in its provider's queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct QueueKey {
    pub lane: u32,
    pub due: Timestamp,
    pub place: u64,
}

from_row!(QueueKey { lane, due, place });

/// One view of a URL: its document, its row in the queue, or both.
#[derive(Debug)]
pub(crate) struct View {
    pub stored: Option<StoredDocument>,
    pub pending: Option<QueueRow>,
}

impl UrlState {
    /// A URL of which the provider has nothing, or nothing has been loaded yet.
    pub fn empty(id: UrlId, provider: ProviderId, url: DocumentUrl) -> Self {
        let (documents, tombstones, rows) = Default::default();
        Self { id, provider, url, is_saved: false, documents, tombstones, rows }
    }

    /// True if anything refers to it, so that `urls` must have it.
    pub fn is_used(&self) -> bool {
        !(self.documents.is_empty() && self.tombstones.is_empty() && self.rows.is_empty())
    }

    pub fn document(&self, mime: &MediaType) -> Option<&StoredDocument> {
        self.documents.iter().find(|document| document.head.mime == *mime)
    }

    /// The document that a row of the queue is for.
    pub fn document_for(&self, row: &QueueRow) -> Option<&StoredDocument> {
        self.documents.iter().find(|document| document.answers_to(row))
    }

    /// Pairs each document with the row of the queue that is for it.
    pub fn views(&self) -> Vec<View> {
        let (mut views, mut rows) = (Vec::new(), self.rows.clone());
        rows.retain(|row| !row.is_look());
        for document in &self.documents {
            let index = rows.iter().position(|row| document.answers_to(row));
            views.push(View {
                stored: Some(document.clone()),
                pending: index.map(|i| rows.remove(i)),
            });
        }
        views.extend(rows.into_iter().map(|row| View { stored: None, pending: Some(row) }));
        views
    }
}

impl StoredDocument {
    pub fn lineage(&self) -> Lineage {
        Lineage { number: self.head.number, stored_at: self.stored_at, is_new: self.is_new }
    }

    /// True if this row of the queue is for this document.
    pub fn answers_to(&self, row: &QueueRow) -> bool {
        row.mime.as_ref().map_or(!self.version.declared, |mime| *mime == self.head.mime)
    }

    /// Its type, if a notice gave it.
    pub fn declared_mime(&self) -> Option<&MediaType> {
        self.version.declared.then_some(&self.head.mime)
    }
}

impl Version {
    /// True if a content user would see no difference.
    pub fn looks_like(&self, other: &Self) -> bool {
        fn seen(version: &Version) -> impl PartialEq + '_ {
            let Version { blob, update, served, .. } = version;
            let charset = update.charset.as_ref().or(served.charset.as_ref());
            // A redirect's query often holds a signature, which is new each time.
            let final_url = served.final_url.as_ref().map(|url| (url.origin_str(), url.path()));
            let usage = served.usage.clone().and(&served.robots_usage);
            (blob, &update.browse, &update.subtype, charset, served.noindex, usage, final_url)
        }
        seen(self) == seen(other)
    }
}

impl QueueRow {
    /// True if a view of this type was removed while this row waited.
    pub fn excludes(&self, mime: &MediaType) -> bool {
        self.excluded.as_ref().is_some_and(|types| types.split(' ').any(|t| t == mime.as_str()))
    }
}

impl View {
    /// Its type, unless that is still to be learnt from a response.
    pub fn mime(&self) -> Option<&MediaType> {
        self.stored.as_ref().map(|stored| &stored.head.mime).or(self.declared_mime())
    }

    /// Its type, if a notice gave it.
    pub fn declared_mime(&self) -> Option<&MediaType> {
        match &self.pending {
            Some(pending) => pending.mime.as_ref(),
            None => self.stored.as_ref()?.declared_mime(),
        }
    }

    /// True if its latest notice named this fetch URL.
    pub fn is_fetched_from(&self, url: &WebUrl) -> bool {
        let pending = self.pending.as_ref().map(|pending| &pending.update);
        let latest = pending.or(self.stored.as_ref().map(|stored| &stored.version.update));
        latest.is_some_and(|update| update.fetch == *url)
    }
}

/// Reads a `browse_url` column.
pub(crate) fn browse_url(url: &DocumentUrl, column: Option<WebUrl>) -> Option<WebUrl> {
    column.map_or_else(|| url.web(), |browse| Some(browse).filter(|b| !b.as_str().is_empty()))
}

/// The `fetch_url` column for an update.
pub(crate) fn fetch_column<'u>(url: &DocumentUrl, update: &'u Update) -> Option<&'u str> {
    Some(update.fetch.as_str()).filter(|fetch| *fetch != url.as_str())
}

/// What a `browse_url` column holds.
pub(crate) fn browse_column<'u>(url: &DocumentUrl, browse: &'u Option<WebUrl>) -> Option<&'u str> {
    Some(browse.as_ref().map_or("", WebUrl::as_str)).filter(|browse| *browse != url.as_str())
}
