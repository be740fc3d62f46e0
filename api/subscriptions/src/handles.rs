//! What subscriptions may touch of the store.

use lcc_catalog::{LeaseKeeper, PingsHandle, SubscriptionsHandle};
use lcc_store::{Sharded, StoreReader};

/// The handles that [`crate::Subscriptions`] is made with.
#[derive(Clone)]
pub struct Handles {
    pub reader: StoreReader,
    pub subscriptions: SubscriptionsHandle,
    /// For the pings of WebSub's publishers.
    pub pings: Sharded<PingsHandle>,
    /// The keeper of the lease under which one process delivers.
    pub courier: LeaseKeeper,
    /// The key with which the links in mails are signed.
    pub session_key: Vec<u8>,
}

impl lcc_io::Blocking for Handles {}
