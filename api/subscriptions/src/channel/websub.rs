//! A topic's new content, as WebSub distributes it.

use std::io;

use axum::http::Method;
use futures_util::{StreamExt, stream};
use lcc_bot::{Failure, Payload, Push};
use lcc_io::Blocking;
use lcc_model::{Change, Document};
use lcc_store::{Download, Result};

use crate::Handles;
use crate::delivery::{Delivery, DeliveryError, headers};
use crate::signature::{self, Signature};
use crate::state::Shared;

pub async fn deliver(shared: &Shared, delivery: Delivery) -> Result<(), DeliveryError> {
    let spec = delivery.subscription.spec.clone();
    // There may be nothing to send, since WebSub cannot tell of a removal.
    let Some((document, body, signature)) =
        shared.handles.run(move |handles| content(handles, &delivery)).await?
    else {
        return Ok(());
    };
    let topic = spec.topic.as_deref().unwrap_or(document.url.as_str());
    let fields = [
        ("content-type", document.content_type()),
        ("link", lcc_net::hub_links(&shared.config.public_url, topic)),
    ];
    let push = Push {
        method: Method::POST,
        url: spec.target.parse()?,
        headers: headers(
            fields.into_iter().chain(signature.map(|it| (signature::HEADER, it.header()))),
        )?,
        payload: payload(document.size, body),
    };
    shared.bot.push(push).await.map_err(|failure| match failure {
        Failure::Status { status: 410, .. } => DeliveryError::Gone,
        failure => failure.into(),
    })
}

/// The topic's document, its body and the body's signature. Of a URL's views, the topic is the one
/// that `/v1/document` serves. `None` unless that view changed in this page.
fn content(
    handles: &Handles,
    delivery: &Delivery,
) -> Result<Option<(Document, Download, Option<Signature>)>> {
    let Delivery { subscription, page } = delivery;
    let has_changed = |topic: &Document| {
        page.changes.iter().any(|change| match change {
            Change::Put(put) => put.changed_at == topic.changed_at && put.sha256 == topic.sha256,
            Change::Delete(_) => false,
        })
    };
    let Some(document) =
        handles.reader.preferred_view(subscription.selection())?.filter(has_changed)
    else {
        return Ok(None);
    };
    // The body is read twice, since the signature goes ahead of it and it may not fit in memory.
    let open = || handles.reader.body(&document.sha256, subscription.providers());
    let (Some(mut to_sign), Some(to_send)) = (open()?, open()?) else { return Ok(None) };
    let sign = |secret| {
        to_sign.try_fold(Signature::new(secret), |so_far, piece| {
            piece.map(|piece| so_far.over(&piece))
        })
    };
    let signature = subscription.spec.secret.as_deref().map(sign).transpose()?;
    Ok(Some((document, Download::begin(to_send)?, signature)))
}

/// Streams a stored body into a request.
fn payload(length: u64, download: Download) -> Payload {
    let next = async |mut download: Download| {
        let piece = download
            .next()
            .await?
            .map_err(|error| io::Error::other(DeliveryError::from(lcc_store::Error::from(error))));
        Some((piece.map(Into::into), download))
    };
    Payload::Pieces { length, pieces: stream::unfold(download, next).boxed() }
}
