//! A `PURGE` for each URL, to a cache in front of its site.

use std::collections::HashSet;

use axum::http::Method;
use lcc_bot::{Failure, Payload, Push};
use lcc_model::{Change, WebUrl, purge};

use super::{Delivery, Refusal, headers};
use crate::Shared;

pub async fn deliver(
    shared: &Shared,
    Delivery { subscription, page }: Delivery,
) -> Result<(), Refusal> {
    let method = Method::from_bytes(b"PURGE").map_err(Refusal::because)?;
    let (target, mut purged) = (subscription.wish.target.trim_end_matches('/'), HashSet::new());
    for url in page
        .changes
        .iter()
        .flat_map(urls)
        .filter(|url| purged.insert(url.clone()))
        .collect::<Vec<_>>()
    {
        let push = Push {
            method: method.clone(),
            url: format!("{target}{}", url.path_and_query()).parse()?,
            headers: headers([("host", url.authority().into())])?,
            payload: Payload::default(),
        };
        match shared.bot.push(push).await {
            Err(Failure::Status { status, .. }) if purge::is_done(status) => {}
            answer => answer?,
        }
    }
    Ok(())
}

/// Where browsers ask for the document.
fn urls(change: &Change) -> impl Iterator<Item = WebUrl> {
    let browse_url =
        if let Change::Put(document) = change { document.browse_url.clone() } else { None };
    change.url().web().into_iter().chain(browse_url)
}
