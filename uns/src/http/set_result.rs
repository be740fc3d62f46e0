//! The result of a set in JSON. Its errors may not fit in memory, so it is written in pieces:
//! [`START`], each error, and then [`SetResult::end`].

use lcc_model::{Refusal, UrlError};
use serde::Serialize;
use utoipa::ToSchema;

/// The text of a result up to its first error.
pub const START: &str = r#"{"errors":["#;

#[derive(Serialize, ToSchema, Default)]
pub struct SetResult {
    /// The entries that were rejected.
    errors: Vec<UrlError>,
    #[serde(skip_serializing_if = "Option::is_none")]
    set_accepted: Option<Accepted>,
    #[serde(skip_serializing_if = "Option::is_none")]
    set_rejected: Option<Refusal>,
    /// The valid entries.
    received: u64,
    /// What was ignored or left undone, although the set is accepted.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct Accepted {
    received: u64,
    /// Rejected entries for which `errors` had no room.
    #[serde(skip_serializing_if = "Option::is_none")]
    unlisted_errors: Option<u64>,
}

impl SetResult {
    pub fn accepted(received: u64, unlisted_errors: u64, warnings: Vec<String>) -> Self {
        let unlisted_errors = (unlisted_errors > 0).then_some(unlisted_errors);
        Self {
            set_accepted: Some(Accepted { received, unlisted_errors }),
            received,
            warnings,
            ..Self::default()
        }
    }

    pub fn rejected(refusal: Refusal) -> Self {
        Self { set_rejected: Some(refusal), ..Self::default() }
    }

    /// The text that follows the last error.
    pub fn end(&self) -> String {
        let whole = serde_json::to_string(self).expect("a result is plain text and numbers");
        format!("{}\n", &whole[START.len()..])
    }
}
