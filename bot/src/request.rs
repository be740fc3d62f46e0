//! What a bot is asked, and what it answers.

use std::sync::Arc;

use lcc_model::{ContentType, Fingerprint, Md5, MediaType, Scope, WebUrl};

use crate::{Failure, Freshness, Page, Robots};

/// One page to fetch.
#[derive(Debug, Clone)]
pub struct Request {
    pub url: WebUrl,
    /// Where redirects may lead.
    pub scope: Arc<Scope>,
    pub freshness: Freshness,
    /// The type to ask for first.
    pub accept: Option<MediaType>,
    pub expected: Expected,
    /// The rules of `url`'s origin, for its redirects. With them, a redirect to another origin keeps
    /// to that one's rules too. The caller judges `url` itself.
    pub robots: Option<Arc<Robots>>,
    pub pace: Option<Pace>,
}

impl Request {
    /// A request without conditions or limits, whose redirects may lead anywhere in `scope`.
    pub fn new(url: WebUrl, scope: Arc<Scope>) -> Self {
        let (accept, expected, robots, pace) = Default::default();
        Self { url, scope, freshness: Freshness::Current, accept, expected, robots, pace }
    }
}

/// What is known of a body before it is fetched.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Expected {
    /// What its notice says.
    pub noticed: Fingerprint,
    /// That of the version that is stored.
    pub stored_md5: Option<Md5>,
}

impl Expected {
    pub(crate) fn md5(&self) -> Option<Md5> {
        self.noticed.md5.or(self.stored_md5)
    }
}

/// A bandwidth limit. Time spent keeping to it does not count toward the time-outs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Pace {
    pub bytes_per_second: u64,
    /// The bytes that may be read before the limit applies.
    pub credit: u64,
}

/// The outcome of one [`Request`].
#[derive(Debug)]
pub struct Fetch {
    /// The body bytes read, before decoding, also if the fetch failed.
    pub wire_bytes: u64,
    /// Where the URL has moved, if it answered with a permanent redirect. `result` is then what
    /// came of following that.
    pub moved_to: Option<WebUrl>,
    pub result: Result<Response, Failure>,
}

/// What a successful fetch brought.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly every response is a page")]
pub enum Response {
    /// The site answered 304 to the validators that were sent. That answer may forbid indexing.
    NotModified {
        noindex: bool,
        /// What its headers allow to be done with the page.
        usage: lcc_model::ContentUsage,
    },
    Page(Page),
}

/// The start of whatever a URL answered.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Probe {
    /// Where the redirects ended.
    pub url: WebUrl,
    pub status: u16,
    pub content_type: Option<ContentType>,
    /// The start of the body, decoded.
    pub body: Vec<u8>,
}
