//! The tool `search`.

use std::future::ready;

use futures_util::{StreamExt, TryStreamExt, stream};
use lcc_index::Hit;
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::source::{Source, is_allowed};
use crate::tool::{Failure, Output, Tool, given};

const MOST_HITS: u32 = 50;
/// How many hits are tried at most, if the first ones may not be shown.
const MOST_TRIED: usize = 1000;
const CHECKS_AT_ONCE: usize = 8;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    /// Keywords. Put a phrase in double quotes.
    query: String,
    /// Only pages whose URL begins like this.
    prefix: Option<String>,
    /// How many pages to return: 10 by default, 50 at most.
    limit: Option<u32>,
}

impl Tool for Search {
    const NAME: &str = "search";
    const DESCRIPTION: &str = "Searches the cached pages by keywords. Each hit is one page, with the \
        heading and a snippet of its best section. Pass a hit's url to `read` to get that section.";

    async fn call(self, source: &Source) -> Result<Output, Failure> {
        let limit = self.limit.unwrap_or(10).clamp(1, MOST_HITS) as usize;
        let (mut shown, mut has_more) = (Vec::new(), true);
        for tried in [limit, MOST_TRIED] {
            if has_more && shown.len() < limit {
                let hits = self.find(source, tried).await?;
                has_more = hits.len() == tried;
                let checked = stream::iter(hits).map(|hit| if_still_allowed(source, hit));
                let allowed = checked.buffered(CHECKS_AT_ONCE).try_filter_map(|hit| ready(Ok(hit)));
                shown = allowed.map_ok(describe).take(limit).try_collect().await?;
            }
        }
        let mut answer = json!({"hits": shown});
        if has_more && shown.len() < limit {
            answer["note"] =
                json!("Most of the best matches may not be shown. A prefix may find more.");
        }
        Ok(Output::Json(answer))
    }
}

impl Search {
    async fn find(&self, source: &Source, limit: usize) -> Result<Vec<Hit>, Failure> {
        let advice =
            "The user has to run `lcc index DIR`, and to start `lcc mcp` with `--index DIR`";
        let no_index =
            || Failure(format!("there is no index to search. {advice}. The other tools work."));
        let prefix = given(&self.prefix).map(str::parse).transpose()?;
        let search =
            lcc_index::Search { query: self.query.clone(), prefix, limit, for_ai_input: true };
        search.run(source.index.clone().ok_or_else(no_index)?).await.map_err(|error| match error {
            lcc_index::Error::NoIndex(_) => Failure(format!("{error}. {advice}.")),
            error => Failure(error.to_string()),
        })
    }
}

/// Asks the cache about a hit, since the index may be behind it, or made with another token.
async fn if_still_allowed(source: &Source, hit: Hit) -> Result<Option<Hit>, Failure> {
    let live = source.live(&hit.page).await?;
    Ok((!live.is_empty() && live.iter().all(|put| is_allowed(&put.usage))).then_some(hit))
}

fn describe(Hit { url: link, title, heading, snippet, page, anchor, complete, .. }: Hit) -> Value {
    let url = anchor.map_or(page.to_string(), |anchor| format!("{page}#{anchor}"));
    let mut hit = json!({"url": url, "title": title, "heading": heading, "snippet": snippet});
    if !complete {
        hit["has_only_some_words"] = json!(true);
    }
    if link != url {
        hit["browse_url"] = json!(link);
    }
    hit
}
