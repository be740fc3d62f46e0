//! The requests about subscriptions, with which the cache pushes its changes.

use lcc_model::{
    Subscribed, SubscriptionId, SubscriptionList, SubscriptionRequest, SubscriptionStatus,
};
use reqwest::Method;

use crate::{Client, Error, client::MAX_ITEM, transport::TIMEOUT};

/// The largest answer that lists subscriptions.
const MAX_LIST: usize = 256 << 20;

#[doc(hidden)]
impl Client {
    pub async fn subscribe(&self, request: &SubscriptionRequest) -> Result<Subscribed, Error> {
        let request = self.request(Method::POST, "subscriptions").json(request);
        self.json(request, TIMEOUT, MAX_ITEM).await
    }

    /// Lists the token's own subscriptions, or everyone's if it is an admin's token.
    pub async fn subscriptions(&self) -> Result<SubscriptionList, Error> {
        self.json(self.get("subscriptions"), TIMEOUT, MAX_LIST).await
    }

    pub async fn subscription(&self, id: SubscriptionId) -> Result<SubscriptionStatus, Error> {
        let request = self.get(&format!("subscriptions/{id}"));
        self.json(request, TIMEOUT, MAX_ITEM).await
    }

    pub async fn unsubscribe(&self, id: SubscriptionId) -> Result<(), Error> {
        self.send(self.request(Method::DELETE, &format!("subscriptions/{id}")), TIMEOUT).await?;
        Ok(())
    }
}
