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
    let mut builder = tokens::Builder::new(html.starts_with("<?xml"));
    // The only token that comes out is the limit that was passed.
    if let Some(Ok(refusal)) = html5gum::Tokenizer::new_with_emitter(html, &mut builder).next() {
        return Err(refusal);
    }
    builder.finish()
}
