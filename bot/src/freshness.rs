//! How a request treats the caches between the bot and the site.

use lcc_model::Validators;

/// How fresh a response must be. No cache on the way may answer without asking the site.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Freshness {
    /// A cache on the way may give its own copy, once the site has confirmed that.
    Current,
    /// The body must come from the site.
    Reload,
    /// Like `Current`, and the site may answer 304.
    Revalidate(Validators),
}
