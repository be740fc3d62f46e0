//! The steps that several routes share: finding the token, checking a target, subscribing and
//! unsubscribing.

use axum::http::{HeaderMap, StatusCode};
use lcc_bot::Failure;
use lcc_model::{SubscriptionId, WebUrl};
use lcc_net::Problem;
use lcc_store::{Cursors, Declined, Store, Token, Transaction, Wish};

use crate::state::Shared;

impl Shared {
    /// Runs blocking work on the store, and turns its error into a 503.
    pub(super) async fn query<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> lcc_store::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        self.store.run(work).await.map_err(Problem::unavailable)
    }

    /// Like [`Self::query`], in one transaction.
    pub(super) async fn write<T: Send + 'static>(
        &self,
        work: impl FnOnce(&mut Transaction) -> lcc_store::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        self.query(|store| store.catalog.write(work)).await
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
        wish: Wish,
        cursor: Cursors,
    ) -> Result<SubscriptionId, Problem> {
        let (capacity, channel) = (self.config.capacity, wish.channel);
        let added = self.write(move |tx| tx.subscribe(token.as_ref(), &wish, &cursor, capacity));
        let id = added.await?.map_err(declined)?;
        tracing::info!(subscription = %id, %channel, "subscribed");
        Ok(id)
    }

    pub(super) async fn unsubscribe(&self, id: SubscriptionId) -> Result<(), Problem> {
        if self.write(move |tx| tx.unsubscribe(id)).await? {
            tracing::info!(subscription = %id, "unsubscribed");
        }
        Ok(())
    }
}

/// The response to a subscription that the catalog would not add.
pub fn declined(declined: Declined) -> Problem {
    match declined {
        Declined::Revoked => lcc_auth::unauthorized("this token is revoked"),
        Declined::CacheFull(_) | Declined::TokenFull(_) => {
            Problem::new(StatusCode::CONFLICT, declined)
        }
    }
}

pub fn unprocessable(why: impl std::fmt::Display) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, why)
}
