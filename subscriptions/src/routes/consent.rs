//! The pages behind the links in mail.
//!
//! Mail scanners open links, so a GET only shows a button. The POST needs nothing but the link,
//! which makes it the one click of RFC 8058.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use axum::http::{Method, StatusCode};
use axum::{Router, response::Response, routing::get};
use lcc_net::{Params, Problem, Query, page};
use lcc_store::{Store, Wish};

use crate::{Shared, links::Link};

#[derive(Template)]
#[template(path = "consent.html")]
enum Page {
    AskToConfirm(Wish),
    Confirmed(Wish),
    AskToUnsubscribe(Wish),
    Unsubscribed,
    Lapsed,
    BrokenLink,
}

pub fn routes() -> Router<Arc<Shared>> {
    [Link::Confirm, Link::Unsubscribe].into_iter().fold(Router::new(), |router, link| {
        let handler =
            async move |State(shared): State<Arc<Shared>>, method: Method, Query(params): Query| {
                follow(&shared, link, method == Method::POST, params).await.map(show)
            };
        router.route(link.path(), get(handler).post(handler))
    })
}

/// Other parameters are let be, since mail programs add their own.
async fn follow(
    shared: &Shared,
    link: Link,
    pressed: bool,
    mut params: Params,
) -> Result<Page, Problem> {
    let key: String = params.take("key")?.unwrap_or_default();
    let Some(id) = shared.query(move |store| link.open(store, &key)).await? else {
        return Ok(Page::BrokenLink);
    };
    let found = shared.query(move |store: &Store| store.catalog.subscription(id)).await?;
    Ok(match (link, found.map(|subscription| subscription.wish)) {
        (Link::Confirm, None) => Page::Lapsed,
        (Link::Confirm, Some(wish)) if wish.confirmed => Page::Confirmed(wish),
        (Link::Confirm, Some(wish)) if !pressed => Page::AskToConfirm(wish),
        (Link::Confirm, Some(wish)) => {
            match shared.write(move |tx| tx.confirm_subscription(id)).await? {
                true => Page::Confirmed(wish),
                false => Page::Lapsed,
            }
        }
        (Link::Unsubscribe, None) => Page::Unsubscribed,
        (Link::Unsubscribe, Some(wish)) if !pressed => Page::AskToUnsubscribe(wish),
        (Link::Unsubscribe, Some(_)) => {
            shared.unsubscribe(id).await.map(|()| Page::Unsubscribed)?
        }
    })
}

fn show(content: Page) -> Response {
    let status = if matches!(content, Page::Lapsed | Page::BrokenLink) {
        StatusCode::NOT_FOUND
    } else {
        StatusCode::OK
    };
    page(status, "Changes by mail", &content)
}
