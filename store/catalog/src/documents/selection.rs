//! The filters of the feed. `feed_query` turns them into SQL.

use std::ops::Range;

use jiff::Timestamp;
use lcc_model::{Change, DocumentUrl, MediaPattern, ProviderId, Rendition};

/// Which changes a reader wants. Every filter that is set must match.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Selection {
    /// Which feed they are read from.
    pub rendition: Rendition,
    pub providers: Option<Vec<ProviderId>>,
    /// The start of the conceptual URL.
    pub prefix: Option<String>,
    pub url: Option<DocumentUrl>,
    pub mime: Option<MediaPattern>,
    /// A document that may have lost this subtype since the reader began comes as a removal.
    pub subtype: Option<String>,
    pub changed_after: Option<Timestamp>,
    /// Only the documents whose [`id`](crate::FeedEntry::id) is in this range.
    pub ids: Option<Range<u64>>,
    /// Leaves out the tombstones of providers that have moved to another sub-cache.
    pub hide_moves: bool,
    /// Leaves out the tombstones.
    pub live_only: bool,
}

impl Selection {
    /// False if this change is certainly not selected. A change does not show the subtypes that its
    /// document had before, so that filter is left out.
    pub fn may_match(&self, change: &Change) -> bool {
        let (url, mime) = match change {
            Change::Put(put) => (&put.url, &put.mime),
            Change::Delete(gone) => (&gone.url, &gone.mime),
        };
        self.providers.as_ref().is_none_or(|providers| providers.contains(&change.provider()))
            && self.prefix.as_ref().is_none_or(|prefix| url.as_str().starts_with(prefix))
            && self.url.as_ref().is_none_or(|wanted| wanted == url)
            && self.mime.as_ref().is_none_or(|pattern| pattern.matches(mime))
            && self.changed_after.is_none_or(|time| change.changed_at() > time)
    }
}
