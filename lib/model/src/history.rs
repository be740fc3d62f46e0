//! How many versions of a document are kept.

use std::{fmt, str::FromStr};

use crate::Invalid;

/// The value of `history.versions`: a number, or `all`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum VersionLimit {
    /// The latest so many, the current one among them.
    Last(u32),
    All,
}

impl VersionLimit {
    /// The number of versions. `None` is all of them.
    pub fn count(self) -> Option<u32> {
        match self {
            Self::Last(count) => Some(count),
            Self::All => None,
        }
    }
}

impl Default for VersionLimit {
    fn default() -> Self {
        Self::Last(20)
    }
}

impl fmt::Display for VersionLimit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Last(count) => count.fmt(f),
            Self::All => f.write_str("all"),
        }
    }
}

impl FromStr for VersionLimit {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim() {
            all if all.eq_ignore_ascii_case("all") => Ok(Self::All),
            count => count
                .parse()
                .map(Self::Last)
                .map_err(|_| Invalid::new(text, "a number of versions, or `all`")),
        }
    }
}

crate::serde_as_text!(VersionLimit);
