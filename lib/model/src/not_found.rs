//! How a site answers for a page that does not exist, where that is not with 404.

use serde::{Deserialize, Serialize};

use crate::{Sha256, WebUrl};

/// What a site gave for a URL that cannot exist.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub enum NotFound {
    /// It redirected to this URL, which is often its home page.
    Redirect(WebUrl),
    /// It answered 200 with this page.
    Page(NotFoundPage),
}

/// Enough of a "not found" page to know it again, even if it repeats the URL that was asked for.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct NotFoundPage {
    pub sha256: Sha256,
    /// Its title, if that says by itself that a page is missing.
    pub title: Option<String>,
    /// The number of its words.
    pub words: usize,
    /// The indexes of the words that repeat the URL, or have a digit as a time or an id does.
    pub varying: Vec<usize>,
    /// A checksum of the other words, and of the names of its images.
    pub checksum: u32,
}
