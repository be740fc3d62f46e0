//! What the cache tells a content user, in the shape of the JSON API.
//!
//! `lcc-capi` gives [`Change`] and its parts to other programs, so they may only grow.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{ContentUsage, Digests, DocumentUrl, Md5, MediaType, ProviderId, Sha256, WebUrl};

/// The latest state of one document.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(tag = "op", rename_all = "lowercase")]
#[expect(clippy::large_enum_variant, reason = "nearly every change is a put")]
pub enum Change {
    Put(Document),
    Delete(Removal),
}

impl Change {
    pub fn url(&self) -> &DocumentUrl {
        let (Self::Put(Document { url, .. }) | Self::Delete(Removal { url, .. })) = self;
        url
    }

    #[doc(hidden)]
    pub fn provider(&self) -> ProviderId {
        match self {
            Self::Put(put) => put.provider,
            Self::Delete(removal) => removal.provider,
        }
    }

    /// About the bytes that it takes, as JSON or in memory.
    #[doc(hidden)]
    pub fn weight(&self) -> u64 {
        let further = match self {
            Self::Put(Document { browse_url, final_url, subtype, usage, text, .. }) => {
                let urls = browse_url.iter().chain(final_url).map(|url| url.as_str().len());
                let uses = usage.iter().map(|(name, _)| 50 + name.len());
                let text = text.iter().map(|it| 130 + it.title.as_ref().map_or(0, String::len));
                urls.chain(uses).chain(text).chain(subtype.as_ref().map(String::len)).sum()
            }
            Self::Delete(_) => 0,
        };
        (450 + self.url().as_str().len() + further) as u64
    }

    pub fn changed_at(&self) -> Timestamp {
        let (Self::Put(Document { changed_at, .. }) | Self::Delete(Removal { changed_at, .. })) =
            self;
        *changed_at
    }
}

/// The current version of one view of a URL.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Document {
    pub provider: ProviderId,
    pub url: DocumentUrl,
    pub mime: MediaType,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charset: Option<String>,
    /// Where a person can see the document, if anywhere.
    pub browse_url: Option<WebUrl>,
    /// Where the bytes came from, if a redirect was followed.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub final_url: Option<WebUrl>,
    /// The provider's own label, of the form `type:stuff`.
    pub subtype: Option<String>,
    pub size: u64,
    pub md5: Md5,
    pub sha256: Sha256,
    /// When the content was changed: from the notice, else from `Last-Modified`, else the time of
    /// the fetch.
    pub modified_at: Timestamp,
    pub fetched_at: Timestamp,
    /// When this change was committed.
    pub changed_at: Timestamp,
    /// True if the page asks to be left out of search results.
    pub noindex: bool,
    /// What the site allows to be done with it, by its headers and its robots.txt.
    #[serde(default, skip_serializing_if = "ContentUsage::is_empty")]
    pub usage: ContentUsage,
    /// The path at which the cache serves the bytes.
    pub content: String,
    /// Only in the feed of Markdown. There `charset`, `size`, `md5`, `sha256` and `content` are
    /// those of the Markdown, while `mime` stays the document's.
    #[serde(flatten)]
    #[schema(inline, value_type = Text)]
    pub text: Option<Text>,
}

/// What the feed of Markdown adds to a document.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Text {
    pub title: Option<String>,
    /// A language tag, such as `en` or `pt-BR`.
    pub language: Option<String>,
    /// The hash of the latest bytes that gave this Markdown.
    #[schema(required = false)]
    pub source_sha256: Sha256,
}

impl Text {
    #[doc(hidden)]
    pub fn new(title: Option<String>, language: Option<String>, source_sha256: Sha256) -> Self {
        Self { title, language, source_sha256 }
    }
}

impl Document {
    /// A document without optional attributes, whose three times are all `changed_at`.
    #[doc(hidden)]
    pub fn new(
        provider: ProviderId,
        url: DocumentUrl,
        mime: MediaType,
        changed_at: Timestamp,
        Digests { sha256, md5, size }: Digests,
    ) -> Self {
        Self {
            provider,
            url,
            mime,
            charset: None,
            browse_url: None,
            final_url: None,
            subtype: None,
            size,
            md5,
            sha256,
            modified_at: changed_at,
            fetched_at: changed_at,
            changed_at,
            noindex: false,
            usage: ContentUsage::default(),
            content: format!("/v1/content/{sha256}"),
            text: None,
        }
    }

    /// This document as the feed of Markdown has it, given the digests of that Markdown.
    #[doc(hidden)]
    pub fn into_markdown(self, Digests { sha256, md5, size }: Digests, text: Text) -> Self {
        let (content, charset) = (format!("/v1/content/{sha256}"), Some("utf-8".into()));
        Self { sha256, md5, size, content, charset, text: Some(text), ..self }
    }

    #[doc(hidden)]
    pub fn digests(&self) -> Digests {
        Digests { sha256: self.sha256, md5: self.md5, size: self.size }
    }

    /// The media type of its content with the charset, as for `Content-Type`.
    pub fn content_type(&self) -> String {
        match self.text {
            Some(_) => "text/markdown; charset=utf-8".into(),
            None => self.mime.with_charset(self.charset.as_deref()),
        }
    }
}

/// The record that a document is gone, also called its tombstone.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[non_exhaustive]
pub struct Removal {
    pub provider: ProviderId,
    pub url: DocumentUrl,
    pub mime: MediaType,
    pub changed_at: Timestamp,
    /// When it was removed, if this change only says so again, as after a move between sub-caches.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub removed_at: Option<Timestamp>,
}

impl Removal {
    #[doc(hidden)]
    pub fn new(
        provider: ProviderId,
        url: DocumentUrl,
        mime: MediaType,
        changed_at: Timestamp,
    ) -> Self {
        Self { provider, url, mime, changed_at, removed_at: None }
    }
}

/// One page of the feed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ChangePage {
    pub changes: Vec<Change>,
    /// An opaque position in the feed. Pass it as `since` to go on.
    pub cursor: String,
    /// True if further changes can be read at once.
    pub more: bool,
    /// Stands for the providers that were read. If it differs from the last page's, the token has
    /// other rights now: start again without `since`, as after a 410.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub scope: Option<String>,
}

/// One page of the live documents. Each is a put.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct DocumentPage {
    pub documents: Vec<Change>,
    pub cursor: String,
    pub more: bool,
}

/// The size of the cache, and what it is working on.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Status {
    pub providers: u64,
    pub documents: u64,
    /// The size of the live documents.
    pub bytes: u64,
    /// The size of the packs.
    pub stored_bytes: u64,
    pub queue: QueueStatus,
    /// The committed changes whose Markdown is not yet in its feed.
    #[serde(default)]
    pub extracting: u64,
    /// The multiplexer of each queue manager, with the robots below it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub robots: Vec<Machine>,
}

/// A robot, or a multiplexer with those that are connected to it.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Machine {
    pub id: String,
    /// The requests that this machine and all below it can make at once.
    pub slots: u64,
    /// The slots that are in use.
    pub busy: u64,
    /// The machines that are connected to this one.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    #[schema(no_recursion)]
    pub below: Vec<Machine>,
}

/// The URLs in the queue. One counts here from its acknowledgement until its outcome is committed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct QueueStatus {
    pub waiting: u64,
    pub fetching: u64,
    /// URLs of accepted sets that have yet to be moved from the spool into the queue.
    pub spooled: u64,
}

impl QueueStatus {
    pub fn is_idle(&self) -> bool {
        *self == Self::default()
    }
}

impl Machine {
    /// Every machine of these trees with its depth, each before those below it.
    pub fn walk(roots: &[Self]) -> Vec<(usize, &Self)> {
        let (mut walked, mut stack) =
            (Vec::new(), roots.iter().rev().map(|root| (0, root)).collect::<Vec<_>>());
        while let Some((depth, machine)) = stack.pop() {
            walked.push((depth, machine));
            stack.extend(machine.below.iter().rev().map(|below| (depth + 1, below)));
        }
        walked
    }
}
