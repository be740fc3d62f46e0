//! The feed and the list of documents, as JSON.

use std::time::Duration;

use axum::{extract::State, http::HeaderMap, response::Response};
use lcc_auth::Reader;
use lcc_model::{ChangePage, DocumentPage, Invalid};
use lcc_net::{Params, Problem, Query};
use lcc_store::{Changes, Cursors, Selection};
use tokio::time::{Instant, timeout_at};

use crate::{encoding, problems::storage, selection, state::Api};

const DEFAULT_LIMIT: usize = 1000;
const LARGEST_LIMIT: usize = 10_000;
const LONGEST_WAIT: Duration = Duration::from_secs(300);

/// A page of the feed
#[utoipa::path(get, path = "/v1/changes",
    params(
        selection::Filters,
        selection::PageLimit,
        ("wait" = Option<f64>, Query, description = "Seconds to wait for a change, up to 300"),
    ),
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
    let limit = take_limit(&mut params)?;
    let deadline = Instant::now() + params.take_with("wait", seconds)?.unwrap_or_default();
    params.finish()?;

    let mut head = api.store.catalog.watch_feed();
    loop {
        let Changes { changes, cursors: cursor, more } =
            page(&api, &selection, since, limit).await?;
        let passed = cursor.position();
        let changed = timeout_at(deadline, head.wait_for(move |head| *head > passed));
        let waits = changes.is_empty() && Instant::now() < deadline;
        if !waits
            || !(more || matches!(api.stop.run_until_cancelled(changed).await, Some(Ok(Ok(_)))))
        {
            return encoding::json(
                &request,
                &ChangePage { changes, cursor: cursor.to_string(), more },
            )
            .await;
        }
        since = cursor;
    }
}

/// A page of the live documents
#[utoipa::path(get, path = "/v1/documents",
    params(selection::Filters, selection::PageLimit),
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
    let limit = take_limit(&mut params)?;
    params.finish()?;
    let Changes { changes, cursors: cursor, more } =
        page(&api, &Selection { live_only: true, ..selection }, since, limit).await?;
    encoding::json(&request, &DocumentPage { documents: changes, cursor: cursor.to_string(), more })
        .await
}

pub async fn page(
    api: &Api,
    selection: &Selection,
    since: Cursors,
    limit: usize,
) -> Result<Changes, Problem> {
    let selection = selection.clone();
    let page = api.store.run(move |store| store.changes_since(&selection, &since, limit));
    page.await.map_err(storage)?.map_err(selection::gone)
}

/// A larger limit than the largest gives a page of the largest size.
fn take_limit(params: &mut Params) -> Result<usize, Problem> {
    Ok(selection::take_limit(params)?.unwrap_or(DEFAULT_LIMIT).min(LARGEST_LIMIT))
}

pub fn seconds(text: &str) -> Result<Duration, Invalid> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds
        .map(|wait| wait.min(LONGEST_WAIT))
        .ok_or_else(|| Invalid::new(text, "a number of seconds"))
}
