//! Each document's Markdown, and the feed of its changes.
//!
//! Each provider has a position in the feed of bytes, up to which its changes have been extracted.
//! `work` reads those after it, and `commit` records what became of them. Only `write` changes the
//! Markdown, also for a removal and for a `transfer` to another sub-cache.

mod commit;
mod lookup;
pub(crate) mod purge;
pub(crate) mod repair;
pub(crate) mod settings;
mod state;
pub(crate) mod transfer;
pub(crate) mod work;
pub(crate) mod write;

use crate::database::handles;

pub use commit::ExtractedUrl;
pub use lookup::{TextFailure, TextStatus};
pub use settings::TextSettings;
pub use state::{Recipe, TextState};
pub use work::{TextSource, TextTurn, WaitingUrl};

handles! {
    /// Reads the changes that wait for extraction, and commits their Markdown.
    pub struct TextsHandle;
}
