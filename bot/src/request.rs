//! What a bot is asked, and what it answers.

use std::sync::Arc;

use lcc_model::{ContentType, Scope, WebUrl};

use crate::{Failure, Freshness, Page, Robots};

/// One page to fetch.
#[derive(Debug, Clone)]
pub struct Request {
    pub url: WebUrl,
    /// Where redirects may lead.
    pub scope: Arc<Scope>,
    pub freshness: Freshness,
    /// The rules of `url`'s origin, for redirects that stay on it. The caller judges `url` itself.
    pub robots: Option<Arc<Robots>>,
    pub pace: Option<Pace>,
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
    pub result: Result<Response, Failure>,
}

/// What a successful fetch brought.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly every response is a page")]
pub enum Response {
    /// The site answered 304 to the validators that were sent.
    NotModified,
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
