//! How a request treats the caches between the bot and the site.

use lcc_model::Validators;

/// How fresh a response must be.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Freshness {
    /// A plain request, which a cache on the way may answer.
    Any,
    /// A request that asks every cache on the way to pass it to the site.
    Reload,
    /// A conditional request, which the site may answer with 304.
    Revalidate(Validators),
}
