//! Saying why a stored document has no Markdown.

use lcc_catalog::TextStatus;
use lcc_markdown::Format;
use lcc_model::Document;
use lcc_net::Problem;
use lcc_store::StoreReader;

/// The 404 for a document's Markdown. It blocks.
pub fn problem(store: &StoreReader, document: &Document) -> Problem {
    let status = match store.each_shard(|shard| Ok(shard.documents().text_status(document)?)) {
        Ok(statuses) => statuses.into_iter().flatten().next(),
        Err(error) => return Problem::storage(error),
    };
    let Document { url, mime, .. } = document;
    let reason = match status {
        _ if Format::of_media_type(mime.as_str()).is_none() => {
            format!("{mime} is no type with text")
        }
        Some(TextStatus::Failed(reason)) => reason,
        Some(TextStatus::Passed) => {
            "extraction is off (text.extract), or another view of the URL has it".into()
        }
        Some(TextStatus::Waiting | TextStatus::Extracted) | None => {
            "it has not been extracted yet; try again in a moment".into()
        }
    };
    Problem::not_found(format_args!("{url} has no Markdown, because {reason}"))
}
