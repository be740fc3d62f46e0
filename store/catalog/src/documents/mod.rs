//! Documents: their current and earlier versions, their tombstones, and the feed of their changes.

mod cursor;
mod cursors;
mod expiry;
mod feed;
pub(crate) mod feed_entry;
pub(crate) mod feed_query;
pub(crate) mod history;
pub(crate) mod live;
pub(crate) mod retention;
mod selection;
pub(crate) mod trimming;
mod url_tree;
mod usage;

use crate::database::handles;

pub use cursor::{Cursor, CursorExpired};
pub use cursors::Cursors;
pub use expiry::{ExpiryHandle, ExpiryPass};
pub use feed::{FeedHandle, FeedPage, PageSize};
pub use feed_entry::FeedEntry;
pub use history::{DocumentHistory, OldVersion};
pub use selection::Selection;
pub use url_tree::{TreeEntry, TreeRevision};

handles! {
    /// Reads documents other than through the feed: their versions, and the tree of their URLs.
    pub struct DocumentsHandle;
}
