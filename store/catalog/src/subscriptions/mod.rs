//! Subscriptions: what each subscriber asked for, and how far its deliveries have got.

mod delivery;
pub(crate) mod edit;
mod subscription;

use crate::database::handles;

pub use delivery::ActiveSubscriptions;
pub use edit::{SubscriptionLimits, SubscriptionRefused};
pub use subscription::{DeliveryProgress, Subscription, SubscriptionCounts, SubscriptionSpec};

handles! {
    /// Reads, begins and ends subscriptions, and records their deliveries.
    pub struct SubscriptionsHandle;
}
