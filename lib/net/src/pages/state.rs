//! A provider's state and its failing URLs, as both its own page and the operator's show them.

use askama::{Template, filters::HtmlSafe};
use lcc_model::{Diagnosis, FailedUrl, Health, text::excerpt};

use super::{When, entries::sentence};

/// A state's name, in the colour of its kind.
#[derive(Template)]
#[template(ext = "html", source = r#"<b class="state {{ self.kind() }}">{{ self.0 }}</b>"#)]
pub struct Badge(pub Health);

impl Badge {
    fn kind(&self) -> &'static str {
        match self.0 {
            state if state.is_fault() => "bad",
            state if state.needs_attention() => "held",
            _ => "good",
        }
    }
}

/// What has led to a state, and when fetching goes on.
#[derive(Template)]
#[template(path = "cause.html")]
pub struct Cause<'a>(pub &'a Diagnosis);

/// A table of URLs that have failed, with advice.
#[derive(Template)]
#[template(path = "failures.html")]
pub struct Failures<'a> {
    /// The id of the table's element.
    pub id: &'a str,
    pub urls: &'a [FailedUrl],
    /// Each URL links to this, followed by the URL.
    pub link: &'a str,
}

impl HtmlSafe for Badge {}
impl HtmlSafe for Cause<'_> {}
impl HtmlSafe for Failures<'_> {}
