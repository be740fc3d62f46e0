//! A set and its result in JSON, for the OpenAPI document. Both are streamed, so neither is ever
//! held in these types.

#![expect(dead_code, reason = "only their schemas are used")]

use lcc_model::{Entry, Refusal, SetKind, UrlError};
use utoipa::ToSchema;

#[derive(ToSchema, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Set {
    /// Without it, `partial`.
    set: Option<SetKind>,
    /// What a relative `c`, `f` or `b` gets in front.
    #[schema(example = "https://example.org/")]
    urlprefix: Option<String>,
    urls: Vec<Listed>,
}

/// A URL's attributes, where a number stands for its digits; or just its `c`.
#[derive(ToSchema, serde::Deserialize)]
#[serde(untagged)]
enum Listed {
    Attributes(Box<Entry>),
    Url(String),
}

#[derive(ToSchema)]
pub struct SetResult {
    /// The entries that were rejected.
    errors: Vec<UrlError>,
    /// The valid entries.
    received: u64,
    set_accepted: Option<Accepted>,
    set_rejected: Option<Refusal>,
}

#[derive(ToSchema)]
struct Accepted {
    received: u64,
    /// Rejected entries for which `errors` had no room.
    unlisted_errors: Option<u64>,
}
