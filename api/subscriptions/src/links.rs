//! The links in mail. Each carries a key that only the cache can make, so none is stored.

use lcc_model::{Secret, SubscriptionId};
use lcc_store::Store;

use crate::signature::Signature;

/// The length of a key's signature, which makes 128 bits.
const HEX_DIGITS: usize = 32;

/// What a link in a mail does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Confirm,
    Unsubscribe,
}

impl Link {
    pub fn path(self) -> &'static str {
        match self {
            Self::Confirm => "/confirm",
            Self::Unsubscribe => "/unsubscribe",
        }
    }

    /// The whole link for one subscription.
    pub fn url(
        self,
        store: &Store,
        public_url: &str,
        id: SubscriptionId,
    ) -> lcc_store::Result<String> {
        Ok(format!("{public_url}{}?key={}", self.path(), self.key(store, id)?.reveal()))
    }

    /// The subscription that `key` was made for, if it was made for this kind of link.
    pub fn open(self, store: &Store, key: &str) -> lcc_store::Result<Option<SubscriptionId>> {
        let Some(Ok(id)) = key.split_once('-').map(|(id, _)| id.parse()) else { return Ok(None) };
        Ok(Secret::new(key).matches(&self.key(store, id)?.hash()).then_some(id))
    }

    /// The subscription's id, with a signature of it and of the link's kind.
    fn key(self, store: &Store, id: SubscriptionId) -> lcc_store::Result<Secret> {
        let signature = Signature::new(&store.catalog.session_key()?);
        let signature = signature.over(format!("{} {id}", self.path()).as_bytes()).hex();
        Ok(Secret::new(&format!("{id}-{}", &signature[..HEX_DIGITS])))
    }
}
