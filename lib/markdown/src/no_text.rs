//! Why a document has no Markdown.

use serde::{Deserialize, Serialize};

/// The reason, in words that end the sentence "It has no Markdown, because …".
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum NoText {
    #[error("it has no text")]
    Empty,
    #[error("it is larger than the {} MiB that are read of its type", limit >> 20)]
    TooLarge { limit: u64 },
    #[error("its elements are nested more than {limit} deep")]
    TooDeep { limit: usize },
    #[error("it has more than {limit} pieces of markup")]
    TooMuchMarkup { limit: usize },
    #[error("its markup is so tangled that reading it would take too long")]
    Tangled,
    #[error("its Markdown would be larger than {} MiB", limit >> 20)]
    TooMuchMarkdown { limit: usize },
    #[error("its bytes are binary, although its type is one of text")]
    Binary,
    #[error("the selector {0:?} matches nothing in it")]
    NothingSelected(String),
    #[error("the PDF needs a password")]
    Encrypted,
    #[error("the PDF has no text, as when its pages are scanned")]
    Scanned,
    #[error("it is damaged: {0}")]
    Damaged(String),
}
