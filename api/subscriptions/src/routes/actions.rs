//! The steps that several routes share: finding the token, checking a target, subscribing and
//! unsubscribing.

use axum::http::{HeaderMap, StatusCode};
use lcc_bot::Failure;
use lcc_catalog::{Cursors, SubscriptionRefused, SubscriptionSpec, SubscriptionsHandle, Token};
use lcc_io::Blocking;
use lcc_model::{SubscriptionId, WebUrl};
use lcc_net::Problem;

use crate::Handles;
use crate::state::Shared;

impl Shared {
    /// Runs blocking work on the store, and turns its error into a 503.
    pub(super) async fn query<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Handles) -> lcc_store::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        self.handles.run(work).await.map_err(Problem::storage)
    }

    /// The same, for work that needs only the subscriptions.
    pub(super) async fn with_subscriptions<T: Send + 'static>(
        &self,
        work: impl FnOnce(&SubscriptionsHandle) -> lcc_catalog::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        self.handles.subscriptions.run(work).await.map_err(Problem::storage)
    }

    /// The request's token. It is read from the catalog, so a revoked one is refused at once.
    pub(super) async fn token(&self, headers: &HeaderMap) -> Result<Token, Problem> {
        let secret = lcc_auth::bearer(headers);
        let secret =
            secret.ok_or_else(|| lcc_auth::unauthorized("a subscription needs a token"))?;
        self.tokens.find_uncached(secret).await?.ok_or_else(lcc_auth::unknown_token)
    }

    /// Refuses a target that the address guard would refuse at each delivery. A name that does not
    /// resolve is let through, like a receiver that is down.
    pub(super) async fn check_target(&self, target: &WebUrl) -> Result<(), Problem> {
        match self.bot.check_address(target).await {
            Err(refused @ Failure::AddressRefused(_)) => Err(unprocessable(refused)),
            _ => Ok(()),
        }
    }

    pub(super) async fn subscribe(
        &self,
        token: Option<Token>,
        spec: SubscriptionSpec,
        cursor: Cursors,
    ) -> Result<SubscriptionId, Problem> {
        let (capacity, channel) = (self.config.capacity, spec.channel);
        let added = self
            .with_subscriptions(move |all| all.subscribe(token.as_ref(), &spec, &cursor, capacity));
        let id = added.await?.map_err(declined)?;
        tracing::info!(subscription = %id, %channel, "subscribed");
        Ok(id)
    }

    pub(super) async fn unsubscribe(&self, id: SubscriptionId) -> Result<(), Problem> {
        if self.with_subscriptions(move |all| all.unsubscribe(id)).await? {
            tracing::info!(subscription = %id, "unsubscribed");
        }
        Ok(())
    }
}

/// The response to a subscription that the catalog would not add.
pub fn declined(declined: SubscriptionRefused) -> Problem {
    match declined {
        SubscriptionRefused::Revoked => lcc_auth::unauthorized("this token is revoked"),
        SubscriptionRefused::CacheFull(_) | SubscriptionRefused::TokenFull(_) => {
            Problem::new(StatusCode::CONFLICT, declined)
        }
    }
}

pub fn unprocessable(why: impl std::fmt::Display) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, why)
}
