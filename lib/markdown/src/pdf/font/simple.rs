//! Fonts with one byte to a code: Type 1, TrueType and Type 3.

use hayro_syntax::object::{Array, Dict, Name};

use super::{Glyph, descriptor, encoding, look_up, name, standard, to_unicode};
use crate::pdf::text::glyph_text;

/// The glyph of each of the 256 codes.
pub(super) fn glyphs(font: &Dict) -> Vec<Glyph> {
    let to_unicode = to_unicode(font);
    let width = widths(font);
    let glyph = |(code, encoded): (usize, Option<String>)| {
        let mapped = to_unicode.as_ref().and_then(|map| look_up(map, code as u32));
        let text = mapped.or(encoded).map(|text| glyph_text(&text));
        Glyph { advance: width(code, text.as_deref().unwrap_or_default()), text }
    };
    encoding::texts(font).into_iter().enumerate().map(glyph).collect()
}

/// A function from a code and its text to its advance.
fn widths(font: &Dict) -> impl Fn(usize, &str) -> f32 {
    let listed: Option<Vec<f32>> =
        font.get::<Array>("Widths").map(|widths| widths.iter().take(256).collect());
    let first_code = font.get::<usize>("FirstChar").unwrap_or(0);
    let missing = descriptor(font).get::<f32>("MissingWidth").unwrap_or(0.0);
    let unit = font
        .get::<[f32; 6]>("FontMatrix")
        .filter(|_| is_type3(font))
        .map_or(0.001, |matrix| matrix[0]);
    let name = name(font);
    move |code, text| match &listed {
        Some(listed) => {
            unit * code.checked_sub(first_code).and_then(|at| listed.get(at)).unwrap_or(&missing)
        }
        None => {
            unit * text
                .chars()
                .map(|character| f32::from(standard::width(&name, character)))
                .sum::<f32>()
        }
    }
}

/// True if the font has enough letters to tell, and all are equally wide.
pub(super) fn has_equal_widths(glyphs: &[Glyph]) -> bool {
    let widths = letter_widths(glyphs);
    widths.len() >= 6 && widths.iter().all(|&width| width == widths[0])
}

/// See [`Font::em`](super::Font::em). A Type 3 font has units of its own choosing, so go by its
/// letters, which are about half an em wide.
pub(super) fn em(font: &Dict, glyphs: &[Glyph]) -> f32 {
    let widths: Vec<_> =
        glyphs.iter().map(|glyph| glyph.advance).filter(|&width| width > 0.0).collect();
    let estimate = 2.0 * widths.iter().sum::<f32>() / widths.len() as f32;
    if is_type3(font) && !widths.is_empty() && !(0.4..3.0).contains(&estimate) {
        estimate
    } else {
        1.0
    }
}

fn letter_widths(glyphs: &[Glyph]) -> Vec<f32> {
    let is_letter = |text: &str| matches!(text.as_bytes(), [b'a'..=b'z']);
    let letters = glyphs.iter().filter(|glyph| glyph.text.as_deref().is_some_and(is_letter));
    letters.map(|glyph| glyph.advance).filter(|&width| width > 0.0).collect()
}

fn is_type3(font: &Dict) -> bool {
    font.get::<Name>("Subtype").is_some_and(|subtype| subtype.as_str() == "Type3")
}
