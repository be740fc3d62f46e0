//! The frame around every web page. Pages run no script and load nothing from elsewhere.

use askama::Template;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse, Response};

use crate::Problem;

/// The `Content-Security-Policy` of every page.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                      form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// A whole HTML document, around content that is already rendered.
#[derive(Template)]
#[template(path = "frame.html")]
struct Frame<'a> {
    title: &'a str,
    content: &'a str,
}

/// A response with `content` in the common frame, and the headers that every page needs.
pub fn page(status: StatusCode, title: &str, content: &impl Template) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "same-origin"),
        // Some pages show a password.
        (header::CACHE_CONTROL, "no-store"),
    ];
    match content.render().and_then(|content| Frame { title, content: &content }.render()) {
        Ok(html) => (status, headers, Html(html)).into_response(),
        Err(error) => Problem::unavailable(error).into_response(),
    }
}
