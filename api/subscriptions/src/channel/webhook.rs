//! A page of the feed, as a signed POST.

use axum::http::Method;
use lcc_bot::{Payload, Push};
use lcc_model::{Change, SubscriptionId};

use crate::delivery::{Delivery, DeliveryError, headers};
use crate::signature::{self, Signature};
use crate::state::Shared;

/// The JSON that a webhook receives.
#[derive(serde::Serialize)]
struct Body<'a> {
    subscription: SubscriptionId,
    changes: &'a [Change],
    cursor: String,
    more: bool,
    /// True on the first page after the cursor has expired: every document will be listed again.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    resync: bool,
}

pub async fn deliver(
    shared: &Shared,
    Delivery { subscription, page }: Delivery,
) -> Result<(), DeliveryError> {
    let body = Body {
        subscription: subscription.id,
        changes: &page.changes,
        cursor: page.cursors.to_string(),
        more: page.more,
        resync: subscription.progress.resync,
    };
    let body = serde_json::to_vec(&body).map_err(DeliveryError::because)?;
    let signature = (subscription.spec.secret.as_deref())
        .map(|secret| (signature::HEADER, Signature::new(secret).over(&body).header()));
    let push = Push {
        method: Method::POST,
        url: subscription.spec.target.parse()?,
        headers: headers(
            [("content-type", "application/json".into())].into_iter().chain(signature),
        )?,
        payload: Payload::Whole(body.into()),
    };
    Ok(shared.bot.push(push).await?)
}
