//! A page of changes on its way to a subscriber, and the ways in which sending it can fail.

use std::time::Duration;

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode};
use lcc_bot::Failure;
use lcc_catalog::Subscription;
use lcc_model::Invalid;
use lcc_store::Changes;

/// One page of changes for one subscription.
pub struct Delivery {
    pub subscription: Subscription,
    pub page: Changes,
}

/// Why a page was not delivered. The subscriber is shown it.
#[derive(Debug, thiserror::Error)]
pub enum DeliveryError {
    /// The page is too large for the subscriber. A shorter one may pass.
    #[error("{0}")]
    TooLarge(String),
    /// The subscriber has asked for the subscription to end.
    #[error("the subscriber wants no more")]
    Gone,
    /// Anything else. The page is offered again later.
    #[error("{why}")]
    Failed { why: String, retry_after: Option<Duration> },
}

/// The headers of a request to a subscriber.
pub fn headers(
    fields: impl IntoIterator<Item = (&'static str, String)>,
) -> Result<HeaderMap, DeliveryError> {
    let field = |(name, value): (_, String)| {
        Ok((
            HeaderName::from_static(name),
            HeaderValue::try_from(value).map_err(DeliveryError::because)?,
        ))
    };
    fields.into_iter().map(field).collect()
}

impl DeliveryError {
    /// A failure with no advice on when to try again.
    pub fn because(why: impl ToString) -> Self {
        Self::Failed { why: why.to_string(), retry_after: None }
    }

    pub fn retry_after(&self) -> Option<Duration> {
        if let Self::Failed { retry_after, .. } = self { *retry_after } else { None }
    }
}

impl From<Failure> for DeliveryError {
    fn from(failure: Failure) -> Self {
        let Failure::Status { status, retry_after } = failure else {
            return Self::because(failure);
        };
        let reason = StatusCode::from_u16(status).ok().and_then(|status| status.canonical_reason());
        let why = format!("the target answered {status} {}", reason.unwrap_or_default());
        if status == 413 { Self::TooLarge(why) } else { Self::Failed { why, retry_after } }
    }
}

impl From<Invalid> for DeliveryError {
    fn from(invalid: Invalid) -> Self {
        Self::because(invalid)
    }
}

/// Logs the cause and keeps it from the subscriber, since it may name the server's files.
impl From<lcc_store::Error> for DeliveryError {
    fn from(error: lcc_store::Error) -> Self {
        tracing::error!(%error, "cannot read what is to be delivered");
        Self::because("the cache cannot use its storage; see its log")
    }
}
