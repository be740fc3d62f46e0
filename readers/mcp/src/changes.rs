//! The tool `changes`.

use lcc_capi::internal::Paging;
use lcc_capi::{Change, Error};
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::source::{Source, all_markdown, is_allowed};
use crate::tool::{Failure, Output, Tool, given, given_time};

const MOST_CHANGES: u16 = 200;
/// How many pages of the feed one call reads in search of changes that it may show.
const MOST_REQUESTS: usize = 200;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Changes {
    /// Only what changed after this time: a date such as 2026-12-01, RFC 3339, or an age such as 7d.
    since: Option<String>,
    /// The cursor of an earlier answer, to get what came after it. Give the same prefix as then.
    cursor: Option<String>,
    /// Only pages whose URL begins like this.
    prefix: Option<String>,
    /// How many changes to return: 50 by default, 200 at most.
    limit: Option<u32>,
}

impl Tool for Changes {
    const NAME: &str = "changes";
    const DESCRIPTION: &str = "Lists the pages that were added, updated or removed since a time or \
        a cursor, the oldest change first. Without either, it lists all pages. While `more` is true, \
        call it again with the cursor. `diff` shows whether and how an update changed the text.";

    async fn call(self, source: &Source) -> Result<Output, Failure> {
        let mut selection = all_markdown();
        selection.prefix = given(&self.prefix).map(String::from);
        selection.changed_after = given_time(&self.since)?;
        let limit = self.limit.unwrap_or(50).clamp(1, MOST_CHANGES.into()) as usize;
        let (mut cursor, mut more) = (given(&self.cursor).map(String::from), true);
        let mut changes = Vec::new();
        for _ in 0..MOST_REQUESTS {
            if !more || changes.len() >= limit {
                break;
            }
            let room = (limit - changes.len()) as u16;
            let paging = Paging { since: cursor.as_deref(), limit: room, ..Paging::default() };
            let page = source.client.changes(&selection, paging).await.map_err(explain)?;
            changes.extend(page.changes.into_iter().filter_map(describe));
            (cursor, more) = (Some(page.cursor), page.more);
        }
        Ok(Output::Json(json!({"changes": changes, "cursor": cursor, "more": more})))
    }
}

fn describe(change: Change) -> Option<Value> {
    let (url, changed_at) = (change.url(), change.changed_at());
    match &change {
        Change::Put(put) if !is_allowed(&put.usage) => None,
        Change::Put(put) => {
            let title = put.text.as_ref().and_then(|text| text.title.as_ref());
            Some(
                json!({"url": url, "change": "added or updated", "title": title, "changed_at": changed_at}),
            )
        }
        Change::Delete(_) => {
            Some(json!({"url": url, "change": "removed", "changed_at": changed_at}))
        }
    }
}

fn explain(error: Error) -> Failure {
    match error {
        Error::CursorExpired { .. } => {
            Failure(format!("{error}. Call again with `since`, and no cursor."))
        }
        // The cache takes the cursor as `since`, which is the name of the time here.
        Error::Refused { status: 400, detail } => Failure(detail.replacen("since:", "cursor:", 1)),
        error => error.into(),
    }
}
