//! Where a list is: on standard input, in a file or on the web.

use std::{fmt, path::PathBuf, str::FromStr};

use lcc_model::{Invalid, WebUrl};

/// Where a list is. As text, it is `-`, a path or a URL.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Location {
    Stdin,
    File(PathBuf),
    Url(WebUrl),
}

impl FromStr for Location {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text {
            "-" => Ok(Self::Stdin),
            _ if text.contains("://") => text.parse().map(Self::Url),
            _ => Ok(Self::File(text.into())),
        }
    }
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Stdin => f.write_str("standard input"),
            Self::File(path) => path.display().fmt(f),
            Self::Url(url) => url.fmt(f),
        }
    }
}
