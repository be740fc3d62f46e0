//! Reading the pages' forms, and showing one again with its error.

use axum::http::StatusCode;
use lcc_net::{Params, Problem};

/// Takes a field as text, so that it can be shown again beside an error. An absent one is empty.
pub fn text(form: &mut Params, name: &'static str) -> Result<String, Problem> {
    form.take(name).map(Option::unwrap_or_default)
}

/// Parses a field that may be left empty.
pub fn optional<T, E: std::fmt::Display>(
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, E>,
) -> Result<Option<T>, Problem> {
    (!text.is_empty()).then(|| parse(text)).transpose().map_err(Problem::bad_request)
}

/// The status of a page that shows this error, or none.
pub fn status_of(error: Option<&Problem>) -> StatusCode {
    error.map_or(StatusCode::OK, |problem| problem.status)
}
