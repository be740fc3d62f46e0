//! What goes into an extraction, and what comes out.

use serde::{Deserialize, Serialize};
use url::Url;

/// The kinds of document that have text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Format {
    Html,
    Pdf,
    Plain,
    Markdown,
}

impl Format {
    /// The format of a bare media type in lower case. `None` for a type with no text.
    pub fn of_media_type(mime: &str) -> Option<Self> {
        match mime {
            "text/html" | "application/xhtml+xml" => Some(Self::Html),
            "application/pdf" => Some(Self::Pdf),
            "text/plain" => Some(Self::Plain),
            "text/markdown" | "text/x-markdown" => Some(Self::Markdown),
            _ => None,
        }
    }

    /// The size in bytes past which a document of this format has no Markdown.
    pub fn largest(self) -> u64 {
        match self {
            Self::Pdf => 64 << 20,
            Self::Html | Self::Plain | Self::Markdown => 16 << 20,
        }
    }
}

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
