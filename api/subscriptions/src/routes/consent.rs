//! The pages behind the links in mail.
//!
//! Mail scanners open links, so a GET only shows a button. The POST needs nothing but the link,
//! which makes it the one click of RFC 8058.

use std::sync::Arc;

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use lcc_catalog::SubscriptionSpec;
use lcc_net::{Params, Problem, Query, Routes, openapi, pages::page};
use utoipa_axum::routes;

use crate::{links::Link, state::Shared};

/// The pages that a link can lead to.
#[derive(Template)]
#[template(path = "consent.html")]
enum Page {
    AskToConfirm(SubscriptionSpec),
    Confirmed(SubscriptionSpec),
    AskToUnsubscribe(SubscriptionSpec),
    Unsubscribed,
    /// The subscription ended before it was confirmed.
    Lapsed,
    BrokenLink,
}

/// How far the reader of a mail has come.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    OpenedLink,
    PressedButton,
}

lcc_net::query! {
    struct LinkKey {
        /// From the link in the mail
        #[param(required = true, value_type = String)]
        key: Option<String>,
    }
}

pub fn routes() -> Routes<Arc<Shared>> {
    Routes::about("Pages")
        .with(routes!(ask_to_confirm, confirm))
        .with(routes!(ask_to_unsubscribe, unsubscribe))
}

/// Ask an address whether it wants the mail
#[utoipa::path(get, path = "/confirm", security(()), params(LinkKey), responses(openapi::Page))]
async fn ask_to_confirm(
    State(shared): State<Arc<Shared>>,
    Query(params): Query,
) -> Result<Response, Problem> {
    follow(&shared, Link::Confirm, Step::OpenedLink, params).await.map(show)
}

/// Begin the mail
#[utoipa::path(post, path = "/confirm", security(()), params(LinkKey), responses(openapi::Page))]
async fn confirm(
    State(shared): State<Arc<Shared>>,
    Query(params): Query,
) -> Result<Response, Problem> {
    follow(&shared, Link::Confirm, Step::PressedButton, params).await.map(show)
}

/// Ask an address whether the mail is to end
#[utoipa::path(get, path = "/unsubscribe", security(()), params(LinkKey), responses(openapi::Page))]
async fn ask_to_unsubscribe(
    State(shared): State<Arc<Shared>>,
    Query(params): Query,
) -> Result<Response, Problem> {
    follow(&shared, Link::Unsubscribe, Step::OpenedLink, params).await.map(show)
}

/// End the mail
#[utoipa::path(post, path = "/unsubscribe", security(()), params(LinkKey), responses(openapi::Page))]
async fn unsubscribe(
    State(shared): State<Arc<Shared>>,
    Query(params): Query,
) -> Result<Response, Problem> {
    follow(&shared, Link::Unsubscribe, Step::PressedButton, params).await.map(show)
}

/// Does what the link is for if its button was pressed, and picks the page to show. Parameters
/// other than `key` are ignored, since mail programs add their own.
async fn follow(
    shared: &Shared,
    link: Link,
    step: Step,
    mut params: Params,
) -> Result<Page, Problem> {
    let key = LinkKey::take(&mut params)?.key.unwrap_or_default();
    let Some(id) = link.open(&shared.handles, &key) else {
        return Ok(Page::BrokenLink);
    };
    let found = shared.with_subscriptions(move |all| all.get(id)).await?;
    Ok(match (link, found.map(|subscription| subscription.spec)) {
        (Link::Confirm, None) => Page::Lapsed,
        (Link::Confirm, Some(spec)) if spec.confirmed => Page::Confirmed(spec),
        (Link::Confirm, Some(spec)) if step == Step::OpenedLink => Page::AskToConfirm(spec),
        (Link::Confirm, Some(spec)) => {
            match shared.with_subscriptions(move |all| all.confirm(id)).await? {
                true => Page::Confirmed(spec),
                false => Page::Lapsed,
            }
        }
        (Link::Unsubscribe, None) => Page::Unsubscribed,
        (Link::Unsubscribe, Some(spec)) if step == Step::OpenedLink => Page::AskToUnsubscribe(spec),
        (Link::Unsubscribe, Some(_)) => {
            shared.unsubscribe(id).await?;
            Page::Unsubscribed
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
