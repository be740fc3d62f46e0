//! A page of the feed, as a signed POST.

use axum::http::Method;
use lcc_bot::{Payload, Push};
use serde_json::json;

use super::{Delivery, Refusal, headers};
use crate::Shared;
use crate::signature::{self, Signature};

pub async fn deliver(
    shared: &Shared,
    Delivery { subscription, page }: Delivery,
) -> Result<(), Refusal> {
    let mut body = json!({
        "subscription": subscription.id,
        "changes": page.changes,
        "cursor": page.cursors.to_string(),
        "more": page.more,
    });
    if subscription.progress.resync {
        body["resync"] = true.into();
    }
    let body = body.to_string();
    let signature = (subscription.wish.secret.as_deref())
        .map(|secret| (signature::HEADER, Signature::new(secret).over(body.as_bytes()).header()));
    let push = Push {
        method: Method::POST,
        url: subscription.wish.target.parse()?,
        headers: headers(
            [("content-type", "application/json".into())].into_iter().chain(signature),
        )?,
        payload: Payload::Whole(body.into()),
    };
    Ok(shared.bot.push(push).await?)
}
