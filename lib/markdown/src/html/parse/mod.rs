//! Parses HTML as a browser does, within the limits.
//!
//! html5gum reads the tokens and html5ever builds the tree. html5ever has a tokenizer too, but it
//! takes quadratic time over the attributes of one tag, and cannot be stopped inside a tag.

mod draft;
mod encoding;
mod open_tag;
mod sink;
mod tokens;

pub(super) use encoding::declared_encoding;

use super::Tree;
use crate::NoText;

pub(super) fn parse(html: &str) -> Result<Tree, NoText> {
    let start = &html[..html.floor_char_boundary(1024)];
    let is_xhtml = start.starts_with("<?xml") || start.contains("://www.w3.org/1999/xhtml");
    let mut builder = tokens::Builder::new(is_xhtml);
    // The only token that comes out is the limit that was passed.
    if let Some(Ok(refusal)) = html5gum::Tokenizer::new_with_emitter(html, &mut builder).next() {
        return Err(refusal);
    }
    builder.finish()
}
