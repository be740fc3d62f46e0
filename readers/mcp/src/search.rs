//! The tool `search`.

use futures_util::{StreamExt, TryStreamExt, stream};
use lcc_index::Hit;
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;
use serde_json::{Value, json};

use crate::source::{Source, is_allowed};
use crate::tool::{Failure, Output, Tool, given};

const MOST_HITS: u32 = 50;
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
        let advice =
            "The user has to run `lcc index DIR`, and to start `lcc mcp` with `--index DIR`";
        let no_index =
            || Failure(format!("there is no index to search. {advice}. The other tools work."));
        let limit = self.limit.unwrap_or(10).clamp(1, MOST_HITS) as usize;
        let search = lcc_index::Search {
            prefix: given(&self.prefix).map(str::parse).transpose()?,
            query: self.query,
            limit: 2 * limit + 10,
            for_ai_input: true,
        };
        let hits = search.run(source.index.clone().ok_or_else(no_index)?).await;
        let hits = hits.map_err(|error| match error {
            lcc_index::Error::NoIndex(_) => Failure(format!("{error}. {advice}.")),
            error => Failure(error.to_string()),
        })?;
        let checked =
            stream::iter(hits).map(|hit| if_still_allowed(source, hit)).buffered(CHECKS_AT_ONCE);
        let shown = checked.try_filter_map(|hit| std::future::ready(Ok(hit.map(describe))));
        Ok(Output::Json(json!({"hits": shown.take(limit).try_collect::<Vec<_>>().await?})))
    }
}

/// Asks the cache about a hit, since the index may be behind it, or made with another token.
async fn if_still_allowed(source: &Source, hit: Hit) -> Result<Option<Hit>, Failure> {
    let live = source.live(&hit.page).await?;
    Ok((!live.is_empty() && live.iter().all(|put| is_allowed(&put.usage))).then_some(hit))
}

fn describe(Hit { url: link, title, heading, snippet, page, anchor, .. }: Hit) -> Value {
    let url = anchor.map_or(page.to_string(), |anchor| format!("{page}#{anchor}"));
    let mut hit = json!({"url": url, "title": title, "heading": heading, "snippet": snippet});
    if link != url {
        hit["browse_url"] = json!(link);
    }
    hit
}
