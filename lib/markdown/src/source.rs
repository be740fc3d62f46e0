//! What goes into an extraction, and what comes out.

use serde::{Deserialize, Serialize};
use url::Url;

use crate::Format;

/// A document, with what its response said of it.
#[derive(Debug, Clone, Copy)]
pub struct Source<'a> {
    pub bytes: &'a [u8],
    pub format: Format,
    /// Where the bytes came from. Without it, relative links stay relative.
    pub url: Option<&'a Url>,
    /// The `charset` of its `Content-Type`.
    pub charset: Option<&'a str>,
    /// Its `Content-Language`, which counts if the document names no language itself.
    pub language: Option<&'a str>,
}

/// The text of a document.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Extracted {
    /// CommonMark with GitHub's tables. It is never blank, and ends with one newline.
    pub markdown: String,
    /// One line of plain text, of at most 1,000 bytes.
    pub title: Option<String>,
    /// A language tag, such as `en` or `pt-BR`.
    pub language: Option<String>,
}
