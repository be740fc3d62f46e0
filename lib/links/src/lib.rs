//! What a page says to a crawler. These are pure functions of its bytes.
//!
//! - [`Outline`]: its links, from the `reading` of a page or the `css` of a style.
//! - [`alias`]: the other page that it stands for.
//! - [`not_found`]: whether it is its site's "not found" page.
//! - [`clean()`]: a URL without what only says who is asking.

mod clean;
mod css;
pub mod not_found;
mod outline;
mod reading;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

pub use clean::clean;
use encoding_rs::UTF_8;
use lcc_markdown::{Format, Source};
use lcc_model::{MediaType, WebUrl};
pub use outline::{Outline, alias};

/// How much of a page is searched for links.
pub const LARGEST: usize = 16 << 20;

/// A body, with what its response said of it.
#[derive(Debug, Clone, Copy)]
pub struct Served<'a> {
    /// The URL that answered.
    pub url: &'a WebUrl,
    pub mime: &'a MediaType,
    pub charset: Option<&'a str>,
    pub bytes: &'a [u8],
}

impl<'a> Served<'a> {
    /// The first `limit` bytes as text. It is empty if they are none.
    fn text(&self, limit: usize) -> Cow<'a, str> {
        let (bytes, charset) = (&self.bytes[..self.bytes.len().min(limit)], self.charset);
        // Text in another charset is hardly ever valid UTF-8, unless it is UTF-16.
        if !bytes.iter().take(2).any(|byte| *byte == 0)
            && let Some(text) = UTF_8.decode_without_bom_handling_and_without_replacement(bytes)
        {
            return text;
        }
        let source = Source { bytes, format: Format::Html, url: None, charset, language: None };
        lcc_markdown::decode_html(&source).unwrap_or_default()
    }
}

/// True for the types whose bytes an [`Outline`] needs.
pub fn has_links(mime: &MediaType) -> bool {
    mime.is_html() || mime.as_str() == "text/css"
}
