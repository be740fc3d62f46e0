//! Tests of `extract` on HTML, plain text and Markdown, with a module for each topic.

mod bad_input;
mod charsets;
mod content;
mod escaping;
mod manuals;
mod selectors;
mod stability;
mod structure;
mod text;

use lcc_markdown::{Extracted, Format, NoText, Selectors, Source, extract};
use url::Url;

const URL: &str = "https://example.org/docs/page.html";

/// Enough text to be taken for a page's content.
const PROSE: &str =
    "The cache keeps an exact and current copy of many sites, and tells of changes.";

fn source(format: Format, bytes: &[u8]) -> Source<'_> {
    Source { bytes, format, url: None, charset: None, language: None }
}

/// Extracts a document that came from [`URL`].
fn extracted(format: Format, bytes: impl AsRef<[u8]>) -> Result<Extracted, NoText> {
    let url = Url::parse(URL).unwrap();
    extract(&Source { url: Some(&url), ..source(format, bytes.as_ref()) }, &Selectors::default())
}

/// The Markdown of a page, without its last newline.
fn markdown(html: impl AsRef<[u8]>) -> String {
    extracted(Format::Html, html).unwrap().markdown.strip_suffix('\n').unwrap().to_owned()
}

#[track_caller]
fn assert_renders(cases: &[(&str, &str)]) {
    for (html, expected) in cases {
        assert_eq!(markdown(html), *expected, "from {html}");
    }
}
