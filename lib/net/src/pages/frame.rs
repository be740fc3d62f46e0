//! The frame around every web page: its menu, its title, and what the last action did.

use askama::Template;
use axum::http::{StatusCode, Uri, header};
use axum::response::{Html, IntoResponse, Response};

use super::Entries;
use crate::Problem;

/// The `Content-Security-Policy` of every page.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; \
                      form-action 'self'; frame-ancestors 'none'; base-uri 'none'";

/// What a page has around its own content.
#[derive(Default, Clone)]
pub struct Frame {
    /// The way from the page's folder to the cache's: nothing, `../` and so on.
    pub root: String,
    pub menu: Vec<MenuItem>,
    pub log_out: Option<LogOut>,
    /// What the action that led here did.
    pub done: Option<String>,
}

/// A link in the menu.
#[derive(Clone)]
pub struct MenuItem {
    pub name: &'static str,
    /// Relative to the root.
    pub path: &'static str,
    pub is_current: bool,
}

/// The form that ends a login.
#[derive(Clone)]
pub struct LogOut {
    /// Where it is posted, relative to the root.
    pub path: &'static str,
    pub form_token: String,
}

/// A whole HTML document, around content that is already rendered.
#[derive(Template)]
#[template(path = "frame.html")]
struct Document<'a> {
    frame: &'a Frame,
    title: &'a str,
    content: &'a str,
    /// An error that belongs to no field of the page.
    error: Option<&'a str>,
    has_failed: bool,
}

impl Frame {
    /// A frame without a menu, for the page at `uri`.
    pub fn at(uri: &Uri) -> Self {
        let depth = uri.path().matches('/').count().saturating_sub(1);
        Self { root: "../".repeat(depth), ..Self::default() }
    }

    pub fn show(&self, title: &str, content: &impl Template) -> Response {
        self.show_form(title, content, &Entries::default())
    }

    /// Like [`Self::show`], for content whose fields come from `entries`. Their problem, if they have
    /// one, gives the status.
    pub fn show_form(&self, title: &str, content: &impl Template, entries: &Entries) -> Response {
        let headers = [
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "same-origin"),
            // Some pages show a password.
            (header::CACHE_CONTROL, "no-store"),
        ];
        let status = entries.problem().map_or(StatusCode::OK, |problem| problem.status);
        let html = content.render().and_then(|content| {
            let (error, has_failed) = (entries.unplaced_error(), entries.problem().is_some());
            Document { frame: self, title, content: &content, error: error.as_deref(), has_failed }
                .render()
        });
        match html {
            Ok(html) => (status, headers, Html(html)).into_response(),
            Err(error) => Problem::unavailable(error).into_response(),
        }
    }
}

/// A page in the cache's own folder, without a menu.
pub fn page(status: StatusCode, title: &str, content: &impl Template) -> Response {
    (status, Frame::default().show(title, content)).into_response()
}
