//! The two ways in which a reader can have the documents.

use std::{fmt, str::FromStr};

use crate::Invalid;

/// What a reader gets of each document. Each rendition has a feed, and cursors, of its own.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
pub enum Rendition {
    /// The bytes that the site served.
    #[default]
    Bytes,
    /// The main content as Markdown. This feed has only the documents that have text, and tells
    /// of no change that leaves their text as it was.
    Markdown,
}

impl Rendition {
    #[doc(hidden)]
    pub const ALL: [Self; 2] = [Self::Bytes, Self::Markdown];

    pub fn as_str(self) -> &'static str {
        match self {
            Self::Bytes => "bytes",
            Self::Markdown => "markdown",
        }
    }

    /// True for the default, which is left out of requests so that an older cache takes them.
    #[doc(hidden)]
    pub fn is_bytes(&self) -> bool {
        *self == Self::Bytes
    }
}

impl fmt::Display for Rendition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl FromStr for Rendition {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_named = |it: &Self| it.as_str().eq_ignore_ascii_case(text.trim());
        Self::ALL.into_iter().find(is_named).ok_or_else(|| Invalid::new(text, "markdown or bytes"))
    }
}

crate::serde_as_text!(Rendition);
