//! One pass over a page, for its tags and the text that it shows.

use std::ops::{ControlFlow, Range};

use lcc_tags::{Piece, Pieces, Tag};

/// The text of a page.
pub struct Text<'a> {
    pub title: &'a [u8],
    /// A space stands before each of its pieces.
    pub shown: Vec<u8>,
    /// The parts of that which lie in menus, sidebars and footers.
    margins: Vec<Range<usize>>,
    /// The part in `<main>`, if there is one.
    main: Option<Range<usize>>,
}

impl Text<'_> {
    /// A checksum of the title and the page's own text, which a new item in a menu leaves alone.
    pub fn checksum(&self) -> u32 {
        let Range { mut start, end } = self.main.clone().unwrap_or(0..self.shown.len());
        let (end, mut hasher) = (end.min(self.shown.len()), crc32fast::Hasher::new());
        hasher.update(self.title);
        for margin in self.margins.iter().chain([&(end..end)]) {
            hasher.update(&self.shown[start..margin.start.clamp(start, end)]);
            start = margin.end.clamp(start, end);
        }
        hasher.finalize()
    }
}

fn is_margin(name: &[u8]) -> bool {
    matches!(name, b"nav" | b"aside" | b"footer")
}

/// Calls `visit` for each start tag until it breaks, and tells it whether the tag is inside a
/// `<noscript>`, which most visitors never see. Returns the text so far.
pub fn read<'a>(
    html: &'a str,
    mut visit: impl FnMut(&Tag<'a>, bool) -> ControlFlow<()>,
) -> Text<'a> {
    let mut text = Text { title: &[], shown: Vec::new(), margins: Vec::new(), main: None };
    let (mut is_fallback, mut margin_depth, mut margin_start) = (false, 0_u32, 0);
    for piece in (Pieces { rest: html.as_bytes() }) {
        let here = text.shown.len();
        match piece {
            Piece::Text(shown) if !is_fallback => {
                text.shown.push(b' ');
                text.shown.extend_from_slice(shown);
            }
            Piece::Text(_) => {}
            Piece::End(name) if is_margin(name) && margin_depth > 0 => {
                margin_depth -= 1;
                text.margins.extend((margin_depth == 0).then_some(margin_start..here));
            }
            Piece::End(b"main") => text.main.iter_mut().for_each(|main| main.end = here),
            Piece::End(name) => {
                is_fallback = is_fallback && !name.eq_ignore_ascii_case(b"noscript")
            }
            // A drawing in the body has a title too.
            Piece::Start(tag) if tag.is("title") && text.title.is_empty() => {
                text.title = tag.content
            }
            Piece::Start(tag) if visit(&tag, is_fallback).is_break() => break,
            Piece::Start(tag) if is_margin(tag.name) => {
                margin_start = if margin_depth == 0 { here } else { margin_start };
                margin_depth += 1;
            }
            Piece::Start(tag) if tag.name == b"main" => {
                text.main = text.main.or(Some(here..usize::MAX))
            }
            Piece::Start(tag) => is_fallback |= tag.is("noscript"),
        }
    }
    text
}
