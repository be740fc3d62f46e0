//! The form that subscribers and publishers send to the WebSub hub.

use lcc_model::{DocumentUrl, WebUrl};

lcc_net::form! {
    /// A WebSub request. `hub.mode` decides which of the other fields are read.
    pub struct HubForm {
        #[schema(required = true, nullable = false, pattern = "^(subscribe|unsubscribe|publish)$")]
        mode as "hub.mode": String,
        topic as "hub.topic": DocumentUrl,
        callback as "hub.callback": WebUrl,
        lease_seconds as "hub.lease_seconds": u64,
        secret as "hub.secret": String,
        /// The document that a publisher has changed.
        url as "hub.url": DocumentUrl,
        /// How some publishers spell a repeated `hub.url`.
        #[schema(ignore)]
        url_list as "hub.url[]": String,
        /// A value that a PubSubHubbub subscriber expects back with the challenge.
        #[schema(ignore)]
        verify_token as "hub.verify_token": String,
    }
}
