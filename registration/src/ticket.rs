//! What a site's owner is given in step one.

use jiff::Timestamp;
use lcc_model::{ProviderId, Secret, WebUrl};

/// What step one hands out. The catalog keeps only hashes of it.
pub(crate) struct Ticket {
    pub id: ProviderId,
    /// The new password. `None` for a further prefix, since the provider keeps its own.
    pub password: Option<Secret>,
    /// What the owner has to publish at `secret_url`.
    pub secret: Secret,
    pub secret_url: WebUrl,
    pub expires_at: Timestamp,
    /// The account that the site has already, if this is to be a second one.
    pub registered_to: Option<ProviderId>,
    /// What became of the mail, if one was asked for.
    pub mail: Option<String>,
}
