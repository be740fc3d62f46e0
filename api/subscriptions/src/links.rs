//! The links in mail. Each carries a key that only the cache can make, so none is stored.

use lcc_model::{Secret, SubscriptionId};

use crate::Handles;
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
    pub fn url(self, handles: &Handles, public_url: &str, id: SubscriptionId) -> String {
        format!("{public_url}{}?key={}", self.path(), self.key(handles, id).reveal())
    }

    /// The subscription that `key` was made for, if it was made for this kind of link.
    pub fn open(self, handles: &Handles, key: &str) -> Option<SubscriptionId> {
        let id = key.split_once('-')?.0.parse().ok()?;
        Secret::new(key).matches(&self.key(handles, id).hash()).then_some(id)
    }

    /// The subscription's id, with a signature of it and of the link's kind.
    fn key(self, handles: &Handles, id: SubscriptionId) -> Secret {
        let signature = Signature::new(&handles.session_key);
        let signature = signature.over(format!("{} {id}", self.path()).as_bytes()).hex();
        Secret::new(&format!("{id}-{}", &signature[..HEX_DIGITS]))
    }
}
