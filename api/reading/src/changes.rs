//! The feed and the list of documents, as JSON.

use axum::{extract::State, http::HeaderMap, response::Response};
use lcc_auth::Reader;
use lcc_catalog::{Cursors, Selection};
use lcc_io::Blocking;
use lcc_model::{ChangePage, DocumentPage};
use lcc_net::{Problem, Query};
use lcc_store::Changes;
use tokio::time::{Instant, timeout_at};

use crate::problems::cursor_expired;
use crate::selection::{self, Filters, PageLimit};
use crate::{encoding, state::Api, wait::Wait};

/// A page of the feed
#[utoipa::path(get, path = "/v1/changes",
    params(Filters, PageLimit, Wait),
    responses(
        (status = 200, description = "Each document once, at its latest change", body = ChangePage),
        (status = 410, description = "The cursor has expired: start again without `since`"),
    ))]
pub async fn changes(
    State(api): State<Api>,
    reader: Reader,
    Query(mut params): Query,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let (selection, mut since) = selection::take(&mut params, &reader)?;
    let limit = PageLimit::take(&mut params)?.page_size();
    let deadline = Wait::take(&mut params)?.deadline();
    params.finish()?;

    let mut head = api.store.feed().watch();
    loop {
        let Changes { changes, cursors: cursor, more } =
            page(&api, &selection, since, limit).await?;
        let waits = changes.is_empty() && Instant::now() < deadline;
        let looks_again = match (waits, more) {
            (false, _) => false,
            // The page held no match, but the feed goes on.
            (true, true) => true,
            (true, false) => {
                let passed = cursor.position();
                let changed = timeout_at(deadline, head.wait_for(move |head| *head > passed));
                matches!(api.stop.run_until_cancelled(changed).await, Some(Ok(Ok(_))))
            }
        };
        if !looks_again {
            let page = ChangePage { changes, cursor: cursor.to_string(), more };
            return encoding::json(&request, &page).await;
        }
        since = cursor;
    }
}

/// A page of the live documents
#[utoipa::path(get, path = "/v1/documents",
    params(Filters, PageLimit),
    responses(
        (status = 200, description = "In the order of the feed", body = DocumentPage),
        (status = 410, description = "The cursor has expired: start again without `since`"),
    ))]
pub async fn documents(
    State(api): State<Api>,
    reader: Reader,
    Query(mut params): Query,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let (selection, since) = selection::take(&mut params, &reader)?;
    let limit = PageLimit::take(&mut params)?.page_size();
    params.finish()?;
    let Changes { changes, cursors: cursor, more } =
        page(&api, &Selection { live_only: true, ..selection }, since, limit).await?;
    encoding::json(&request, &DocumentPage { documents: changes, cursor: cursor.to_string(), more })
        .await
}

/// Reads one page of the feed. An expired cursor is a 410.
async fn page(
    api: &Api,
    selection: &Selection,
    since: Cursors,
    limit: usize,
) -> Result<Changes, Problem> {
    let selection = selection.clone();
    let page = api.store.run(move |store| store.changes_since(&selection, &since, limit));
    page.await.map_err(Problem::storage)?.map_err(cursor_expired)
}
