//! The address of one of the operator's pages.

use std::fmt;

use axum::response::{IntoResponse, Redirect, Response};
use url::form_urlencoded::byte_serialize;

/// A relative URL, with its query encoded.
#[derive(Clone)]
pub struct Link(String);

impl Link {
    /// `path` is what follows `operator`.
    pub fn new(root: &str, path: impl fmt::Display) -> Self {
        Self(format!("{root}operator{path}"))
    }

    /// Adds a parameter, unless its value is empty.
    pub fn with(&self, name: &str, value: impl ToString) -> Self {
        let value: String = byte_serialize(value.to_string().as_bytes()).collect();
        let mark = if self.0.contains('?') { '&' } else { '?' };
        if value.is_empty() {
            self.clone()
        } else {
            Self(format!("{}{mark}{name}={value}", self.0))
        }
    }
}

impl fmt::Display for Link {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl IntoResponse for Link {
    fn into_response(self) -> Response {
        Redirect::to(&self.0).into_response()
    }
}
