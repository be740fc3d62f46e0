//! The failures that are a document's own, and would happen again.

use lcc_markdown::NoText;
use serde::{Deserialize, Serialize};

/// The reason, in words that end the sentence "It has no Markdown, because …".
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum Failure {
    #[error(transparent)]
    NoText(#[from] NoText),
    #[error("{0}")]
    BadSelector(String),
    #[error("its extraction takes more than {seconds} s of CPU time")]
    TooSlow { seconds: u64 },
    #[error("its extraction takes more than {} MiB of memory", limit >> 20)]
    TooMuchMemory { limit: u64 },
    #[error("its text is longer than {} MiB", limit >> 20)]
    TooLong { limit: u64 },
    #[error("it crashes the extractor: {cause}")]
    Crashed { cause: String },
}

/// A message of the child's, made fit for a log line. It may quote the document.
pub(crate) fn one_line(message: &str) -> String {
    message.trim().chars().take(200).map(|c| if c.is_control() { ' ' } else { c }).collect()
}
