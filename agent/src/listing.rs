//! What a source says about the site, in the one form that every source shares.

use std::{collections::HashSet, fmt::Display, num::NonZeroU64, sync::Arc};

use jiff::Timestamp;
use lcc_model::{Entry, Md5, WebUrl};

use crate::{Event, Observer};

/// Names a document: its URL and, for one view among several, a space and the media type.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Key(Arc<str>);

impl Key {
    pub fn new(url: &str, view: Option<&str>) -> Self {
        Self(view.map_or_else(|| url.into(), |mime| format!("{url} {mime}").into()))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub fn url(&self) -> &str {
        self.0.split_once(' ').map_or(&self.0, |(url, _)| url)
    }

    pub fn web_url(&self) -> WebUrl {
        WebUrl::from_stored(self.url().into())
    }

    /// The media type, if the key names one view among several.
    pub fn view(&self) -> Option<&str> {
        self.0.split_once(' ').map(|(_, mime)| mime)
    }

    /// The entry that updates this document, without a fingerprint.
    pub fn entry(&self) -> Entry {
        Entry {
            c: Some(self.url().into()),
            mimetype: self.view().map(Into::into),
            ..Entry::default()
        }
    }

    /// The entry that removes this document.
    pub fn removal(&self) -> Entry {
        Entry { op: Some("delete".into()), ..self.entry() }
    }
}

/// A hash of something that changes whenever a document does, such as its inode's times.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Stamp(pub NonZeroU64);

impl Stamp {
    pub fn of(bytes: &[u8]) -> Self {
        let hash = u128::from_le_bytes(Md5::of(bytes).0) as u64;
        Self(NonZeroU64::new(hash).unwrap_or(NonZeroU64::MIN))
    }
}

/// What the notifier knows of a document's content, by which it sees that it has changed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ContentId {
    pub md5: Option<Md5>,
    /// `None` if the document could change again and keep its stamp.
    pub stamp: Option<Stamp>,
}

impl ContentId {
    /// Whether the two are known to be the same content.
    pub fn is_same(&self, other: &Self) -> bool {
        match (self.md5, other.md5) {
            (Some(ours), Some(theirs)) => ours == theirs,
            _ => self.stamp.is_some() && self.stamp == other.stamp,
        }
    }
}

/// One document that a source lists.
#[derive(Debug, Clone)]
pub struct Item {
    pub key: Key,
    pub content: ContentId,
    pub len: Option<u64>,
    pub mtime: Option<Timestamp>,
    /// Where an extra view is fetched from.
    pub fetch: Option<Box<str>>,
}

impl Item {
    /// A document of which only the name is known.
    pub fn new(key: Key) -> Self {
        Self { key, content: ContentId::default(), len: None, mtime: None, fetch: None }
    }

    /// The entry that updates this document, with all that is known as its fingerprint.
    pub fn entry(&self) -> Entry {
        Entry {
            f: self.fetch.as_deref().map(Into::into),
            mtime: self.mtime.map(|mtime| mtime.to_string()),
            len: self.len.map(|len| len.to_string()),
            md5: self.content.md5.map(|md5| md5.to_string()),
            ..self.key.entry()
        }
    }
}

/// The documents that one reading of a source found.
#[derive(Debug, Default)]
pub struct Listing {
    /// The documents that exist. [`Self::finish`] sorts them by key.
    pub items: Vec<Item>,
    /// Documents that the source itself says are gone.
    pub removed: Vec<Key>,
    /// URL prefixes under which the listing may lack documents that exist.
    pub gaps: HashSet<String>,
    /// How many parts of the source could not be read.
    pub unusable: u64,
    /// The sitemaps from which the items came.
    pub parts: Vec<Part>,
}

/// One sitemap of a source.
#[derive(Debug)]
pub struct Part {
    pub name: String,
    /// Its first, middle and last document.
    pub sample: [Key; 3],
}

impl Listing {
    /// Records that any document may be missing from the listing.
    pub fn mark_incomplete(&mut self) {
        self.gaps.insert(String::new());
    }

    /// Warns that an unknown part of the site is missing, and marks the listing as incomplete.
    pub fn report_missing_part(&mut self, cause: impl Display, observer: Observer) {
        self.unusable += 1;
        self.mark_incomplete();
        let effect = "what was read is sent, but nothing is removed for being absent";
        observer(Event::Warning(format!("{cause}; {effect}")));
    }

    /// True if the listing has no gaps, so that it can be sent as a full set.
    pub fn is_complete(&self) -> bool {
        self.gaps.is_empty()
    }

    /// Whether the absence of `key` would prove that its document is gone.
    pub fn covers(&self, key: &Key) -> bool {
        let url = key.url();
        let is_gap = |end| url.get(..end).is_some_and(|prefix| self.gaps.contains(prefix));
        self.is_complete() || !(0..=url.len()).any(is_gap)
    }

    pub fn has(&self, key: &Key) -> bool {
        self.items.binary_search_by(|item| item.key.cmp(key)).is_ok()
    }

    /// Sorts the items. Of several with one key, the newest stays.
    pub fn finish(mut self) -> Self {
        self.items.sort_unstable_by(|a, b| a.key.cmp(&b.key).then(b.mtime.cmp(&a.mtime)));
        self.items.dedup_by(|a, b| a.key == b.key);
        self.removed.sort_unstable();
        self
    }
}
