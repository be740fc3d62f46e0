//! What can be wrong with a whole list, and with one of its entries.

use lcc_model::{Invalid, units};

/// A list could not be read to its end. The entries that were handed over are still good.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    #[error("{list} is empty")]
    Empty { list: String },
    #[error("{list}: {damage}")]
    Damaged { list: String, damage: Damage },
}

/// The reason why an unknown part of a list is missing.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    #[error("the gzip data breaks off: {0}")]
    Gzip(String),
    #[error("it is over {}: split it", units::size(*limit))]
    TooLarge { limit: u64 },
    /// The markup has none of the format's root elements, as when it is an error page.
    #[error("it has no <{}> element", expected.join(">, <"))]
    NoRoot { expected: &'static [&'static str] },
    #[error("it is HTML, not Markdown")]
    Markup,
    #[error("line {line}: {cause}")]
    Syntax { line: usize, cause: String },
}

/// An entry that cannot be used. Reading goes on after it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct EntryError {
    pub line: usize,
    pub cause: BadEntry,
}

/// The reason why an entry cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum BadEntry {
    /// The entry probably names a page that exists, under a name that could not be decoded.
    #[error("the bytes are not UTF-8: save the list as UTF-8, or declare its encoding")]
    NotUtf8,
    #[error("the URL is over {} KiB", limit >> 10)]
    UrlTooLong { limit: usize },
    #[error("<{element}> names no URL")]
    NoUrl { element: String },
    #[error("it has several columns: keep only the URL or path, or quote it")]
    SeveralColumns,
    #[error("<file> has no path")]
    NoPath,
    /// A DRP index has no `base`, and the caller gave none either.
    #[error("the index has no base URL")]
    NoBase,
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

impl BadEntry {
    /// Adds the number of the entry's line.
    pub fn on_line(self, line: usize) -> EntryError {
        EntryError { line, cause: self }
    }
}
