//! The text of a PDF. A PDF only says where each glyph is drawn, so words, lines, paragraphs and
//! their order are all inferred.
//!
//! 1. `text` runs a page's drawing instructions, with the help of `font`, and gives spans of text.
//! 2. `layout` makes lines of them, puts those in reading order, and drops headers and footers.
//! 3. `prose` makes paragraphs, headings, lists and code of the lines, and writes the Markdown.
//!
//! `metadata` reads the title and the language.

mod font;
mod layout;
mod metadata;
mod prose;
mod text;

use hayro_syntax::{LoadPdfError, Pdf};

use self::{font::Fonts, text::Drawn};
use crate::{Extracted, NoText, Source};

pub(crate) fn extract(source: &Source) -> Result<Extracted, NoText> {
    let pdf = Pdf::new(source.bytes.to_vec()).map_err(|error| match error {
        LoadPdfError::Decryption(_) => NoText::Encrypted,
        LoadPdfError::Invalid => NoText::Damaged("it cannot be read as a PDF".into()),
    })?;

    let mut fonts = Fonts::default();
    let mut drawn = Drawn::default();
    let pages =
        pdf.pages().iter().map(|page| layout::Page::new(text::read(page, &mut fonts, &mut drawn)));
    let lines = layout::lines_in_reading_order(pages.collect());
    // Where most glyphs stand for no known character, the rest is only scraps.
    if lines.is_empty() || drawn.unknown_glyphs > drawn.known_glyphs {
        return Err(why_no_text(&drawn, pdf.pages().len()));
    }

    let blocks = prose::blocks(&lines);
    Ok(Extracted {
        markdown: prose::markdown(&blocks),
        title: metadata::title(&pdf, prose::first_heading(&blocks)),
        language: metadata::language(&pdf, source.language),
    })
}

fn why_no_text(drawn: &Drawn, pages: usize) -> NoText {
    if pages == 0 || drawn.damage {
        NoText::Damaged("its pages cannot be read".into())
    } else if drawn.graphics || drawn.unknown_glyphs > 0 {
        NoText::Scanned
    } else {
        NoText::Empty
    }
}
