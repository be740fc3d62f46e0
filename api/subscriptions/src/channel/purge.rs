//! A `PURGE` for each URL, to a cache in front of its site.

use std::collections::HashSet;

use axum::http::Method;
use lcc_bot::{Failure, Payload, Push};
use lcc_model::{Change, WebUrl, purge};

use crate::delivery::{Delivery, DeliveryError, headers};
use crate::state::Shared;

pub async fn deliver(
    shared: &Shared,
    Delivery { subscription, page }: Delivery,
) -> Result<(), DeliveryError> {
    let method = Method::from_bytes(b"PURGE").map_err(DeliveryError::because)?;
    let target = subscription.spec.target.trim_end_matches('/');
    let mut urls: Vec<_> = page.changes.iter().flat_map(urls).collect();
    let mut seen = HashSet::new();
    urls.retain(|url| seen.insert(url.clone()));
    for url in urls {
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

/// The URLs at which browsers ask for the changed document.
fn urls(change: &Change) -> impl Iterator<Item = WebUrl> {
    let browse_url =
        if let Change::Put(document) = change { document.browse_url.clone() } else { None };
    change.url().web().into_iter().chain(browse_url)
}
