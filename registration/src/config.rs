//! The settings of registration.

use std::time::Duration;

use lcc_mail::Mailer;
use lcc_store::Quota;

#[derive(Clone)]
pub struct Config {
    pub open: bool,
    /// How long a secret and its password wait to be used.
    pub expires_after: Duration,
    pub quota: Quota,
    /// The addresses to show in instructions.
    pub public_url: String,
    pub uns_address: String,
    pub mailer: Option<Mailer>,
}
