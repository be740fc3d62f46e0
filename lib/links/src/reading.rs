//! One pass over a page, for its tags and the text that it shows.

use std::ops::ControlFlow;

use lcc_tags::{Piece, Pieces, Tag};

/// The text of a page.
pub struct Text<'a> {
    pub title: &'a [u8],
    /// A space stands before each of its pieces.
    pub shown: Vec<u8>,
}

/// Calls `visit` for each start tag until it breaks, and tells it whether the tag is inside a
/// `<noscript>`, which most visitors never see. Returns the text so far.
pub fn read<'a>(
    html: &'a str,
    mut visit: impl FnMut(&Tag<'a>, bool) -> ControlFlow<()>,
) -> Text<'a> {
    let (mut text, mut is_fallback) = (Text { title: &[], shown: Vec::new() }, false);
    for piece in (Pieces { rest: html.as_bytes() }) {
        match piece {
            Piece::Text(shown) if !is_fallback => {
                text.shown.push(b' ');
                text.shown.extend_from_slice(shown);
            }
            Piece::Text(_) => {}
            Piece::End(name) => {
                is_fallback = is_fallback && !name.eq_ignore_ascii_case(b"noscript")
            }
            // A drawing in the body has a title too.
            Piece::Start(tag) if tag.is("title") && text.title.is_empty() => {
                text.title = tag.content
            }
            Piece::Start(tag) if visit(&tag, is_fallback).is_break() => break,
            Piece::Start(tag) => is_fallback |= tag.is("noscript"),
        }
    }
    text
}
