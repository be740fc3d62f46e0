//! What a site's owner is given in step one.

use jiff::Timestamp;
use lcc_model::{ProviderId, Secret, WebUrl};

/// What step one hands out. The catalog keeps only hashes of it.
pub(crate) struct Ticket {
    pub id: ProviderId,
    /// `None` for a further prefix, since the provider keeps its own.
    pub password: Option<Secret>,
    pub secret: Secret,
    pub secret_url: WebUrl,
    pub expires_at: Timestamp,
    /// What became of the mail, if one was asked for.
    pub mail: Option<String>,
}
