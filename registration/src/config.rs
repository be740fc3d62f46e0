//! The settings of registration.

use std::time::Duration;

use lcc_catalog::Quota;
use lcc_mail::Mailer;
use lcc_model::WebUrl;

/// The operator's settings for registration.
#[derive(Clone)]
pub struct Config {
    /// True if anyone may register. A lost password can be replaced in any case.
    pub open: bool,
    /// How long a secret and its password wait to be used.
    pub expires_after: Duration,
    /// The quota of a provider that registers.
    pub quota: Quota,
    /// The cache's HTTP address, to show in instructions.
    pub public_url: String,
    /// The address of the provider port, to show in instructions.
    pub uns_address: String,
    /// Where a site's owner gets `lcc`, if the operator has said so.
    pub download_url: Option<WebUrl>,
    /// `None` if this cache sends no mail.
    pub mailer: Option<Mailer>,
}
