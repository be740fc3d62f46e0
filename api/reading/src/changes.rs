//! The feed and the list of documents, as JSON.

use axum::{extract::State, http::HeaderMap, response::Response};
use lcc_auth::Reader;
use lcc_catalog::{Cursors, PageSize, Selection};
use lcc_model::{ChangePage, DocumentPage, Sha256};
use lcc_net::{Problem, Query};
use lcc_store::Changes;
use tokio::time::{Instant, timeout_at};

use crate::problems::cursor_expired;
use crate::selection::{self, Filters, PageLimit, RenditionQuery};
use crate::{answers::AnswerRoom, encoding, state::Api, wait::Wait};

/// What a change weighs if its URLs are as long as they may be by default.
const HEAVY_CHANGE: u64 = 32 << 10;

/// A page of the feed
#[utoipa::path(get, path = "/v1/changes",
    params(Filters, RenditionQuery, PageLimit, Wait),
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

    let waiter =
        (Instant::now() < deadline).then(|| api.waiters(selection.rendition).join(&selection));
    let mut was_woken = false;
    loop {
        let (Changes { changes, cursors: cursor, more }, room) =
            page(&api, &reader, &selection, since, limit).await?;
        let waits = changes.is_empty() && Instant::now() < deadline && !api.stop.is_cancelled();
        let Some(waiter) = waiter.as_ref().filter(|_| waits) else {
            let page = ChangePage {
                changes,
                cursor: cursor.to_string(),
                more,
                scope: Some(scope(&selection)),
            };
            return encoding::json(&request, page.changes.len(), page, room).await;
        };
        drop(room);
        // With `more`, the page held no match, but the feed goes on. After a wait in vain it is read
        // once more, so that the cursor passes the changes that woke nobody.
        if !more {
            let woken = async {
                // Some filters cannot be judged beforehand, so any change wakes their readers.
                if was_woken {
                    lcc_io::pace(&reader.party).await;
                }
                waiter.woken().await;
            };
            api.stop.run_until_cancelled(timeout_at(deadline, woken)).await;
            was_woken = true;
        }
        since = cursor;
    }
}

/// A page of the live documents
#[utoipa::path(get, path = "/v1/documents",
    params(Filters, RenditionQuery, PageLimit),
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
    let (Changes { changes, cursors: cursor, more }, room) =
        page(&api, &reader, &Selection { live_only: true, ..selection }, since, limit).await?;
    let page = DocumentPage { documents: changes, cursor: cursor.to_string(), more };
    encoding::json(&request, page.documents.len(), page, room).await
}

/// A short text that differs between two sets of providers.
fn scope(selection: &Selection) -> String {
    let Some(mut providers) = selection.providers.clone() else { return "all".into() };
    providers.sort();
    let ids = Vec::from_iter(providers.iter().map(ToString::to_string)).join(",");
    Sha256::of(ids.as_bytes()).to_string()[..16].into()
}

/// Reads one page of the feed, as long as the reader has room for. An expired cursor is a 410.
async fn page(
    api: &Api,
    reader: &Reader,
    selection: &Selection,
    since: Cursors,
    limit: usize,
) -> Result<(Changes, AnswerRoom), Problem> {
    let (shared, party, selection) = (api.clone(), reader.party.clone(), selection.clone());
    let read = api.store.run_for(&reader.party, move |store| {
        let room =
            shared.answers.room(&party, PageSize::MOST_BYTES.min(limit as u64 * HEAVY_CHANGE));
        let size = PageSize { changes: limit, bytes: room.bytes() };
        let page = store.changes_since(&selection, &since, size).map_err(Problem::storage)?;
        Ok((page.map_err(cursor_expired)?, room))
    });
    read.await
}
