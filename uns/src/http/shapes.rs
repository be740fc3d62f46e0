//! A set and its result in JSON, for the OpenAPI document. Both are streamed, so neither is ever
//! held in these types.

#![expect(dead_code, reason = "only their schemas are used")]

use lcc_model::{Entry, Refusal, SetKind, UrlError};
use utoipa::openapi::{OneOfBuilder, RefOr, Schema, Type};
use utoipa::{PartialSchema, ToSchema};

#[derive(ToSchema, serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Set {
    /// Without it, `partial`.
    set: Option<SetKind>,
    /// What a relative `c`, `f` or `b` gets in front.
    #[schema(example = "https://example.org/")]
    urlprefix: Option<String>,
    #[schema(value_type = Vec<Listed>)]
    urls: serde::de::IgnoredAny,
}

/// A URL's attributes, or just its `c`.
struct Listed;

impl ToSchema for Listed {}

impl PartialSchema for Listed {
    fn schema() -> RefOr<Schema> {
        let mut attributes = Entry::schema();
        if let RefOr::T(Schema::Object(entry)) = &mut attributes {
            for attribute in entry.properties.values_mut() {
                if let RefOr::T(Schema::Object(attribute)) = attribute {
                    attribute.schema_type =
                        [Type::String, Type::Number, Type::Null].into_iter().collect();
                }
            }
        }
        OneOfBuilder::new().item(attributes).item(String::schema()).into()
    }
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
