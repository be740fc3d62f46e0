//! How a request treats the caches between the bot and the site.

use lcc_model::Validators;

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Freshness {
    Any,
    /// Unconditional, and past any cache on the way.
    Reload,
    Revalidate(Validators),
}
