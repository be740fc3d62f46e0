//! The text that a page draws, as spans.
//!
//! The `interpreter` follows the page's instructions, and its `pen` knows where each glyph lands.
//! `span` gathers the glyphs, and `characters` cleans them.

mod characters;
mod interpreter;
mod matrix;
mod pen;
mod span;

pub(super) use characters::{decode_string, glyph_text, is_right_to_left, is_unspaced, normalize};
pub(super) use interpreter::read;
pub(super) use span::{Direction, Span, WIDE_GAP, WORD_GAP};

/// The text of one page.
pub(super) struct PageText {
    /// In the order in which they were drawn.
    pub spans: Vec<Span>,
    pub width: f32,
    pub height: f32,
}

/// What a document's pages drew, which tells why one has no text.
#[derive(Default)]
pub(super) struct Drawn {
    pub known_glyphs: usize,
    /// Glyphs whose font does not say what they stand for.
    pub unknown_glyphs: usize,
    /// True if there was an image or a filled shape.
    pub graphics: bool,
    /// True if some page's instructions could not be read.
    pub damage: bool,
}
