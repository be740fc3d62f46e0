//! The kinds of document of which Markdown is made.

use serde::{Deserialize, Serialize};

/// A kind of document that has text.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum TextFormat {
    Html,
    Pdf,
    Plain,
    Markdown,
}

impl TextFormat {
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
