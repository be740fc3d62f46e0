//! The tool `diff`.

use lcc_capi::internal::{DiffRequest, DocumentName};
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;

use crate::Source;
use crate::tool::{Failure, Output, Part, Tool, given_time};

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Diff {
    /// The page's URL.
    url: String,
    /// The earlier time: a date, RFC 3339, or an age such as 7d. By default, just before the last edit.
    since: Option<String>,
    /// The later time. By default, now.
    until: Option<String>,
    /// Which part of a long diff, counted from 1.
    part: Option<u32>,
}

impl Tool for Diff {
    const NAME: &str = "diff";
    const DESCRIPTION: &str = "Shows what changed in the text of a page, as a unified diff in which a \
        line is a paragraph. Without times, it shows the last edit.";

    async fn call(self, source: &Source) -> Result<Output, Failure> {
        let (name, live) = source.find(&self.url).await?;
        let (since, until) = (given_time(&self.since)?, given_time(&self.until)?);
        let diff = source
            .client
            .diff(&name, DiffRequest { since, until, context: None, nearest: true })
            .await?;
        // For a page that is gone, what its site said of its last version counts.
        if !live.iter().any(|put| put.provider == diff.provider) {
            let name = DocumentName { provider: Some(diff.provider), ..name };
            let last = source.client.versions(&name, None).await?.versions.into_iter().next();
            source.markdown(&name, last.map(|version| version.stored_at)).await?;
        }
        let kept_from =
            diff.from.map(|from| from.stored_at).filter(|from| since.is_some_and(|it| it < *from));
        let mut text = kept_from
            .map(|from| format!("The history goes back only to {from}.\n"))
            .unwrap_or_default();
        if diff.lines.is_empty() {
            text += if since.is_some() {
                "The text has not changed."
            } else {
                "No edit of the page is kept."
            };
            return Ok(Output::Text(text));
        }
        let whole = diff.to_string();
        let part = Part::of(&whole, self.part)?;
        Ok(Output::Text(text + &part.label() + part.text))
    }
}
