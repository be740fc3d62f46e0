//! From lines to the blocks of a document.
//!
//! `paragraphs` finds where one block ends and the next begins, by the document's `norms`, and
//! this module says what each is. `words` joins a block's lines, `marker` knows list items, and
//! `markdown` writes the result.

mod markdown;
mod marker;
mod norms;
mod paragraphs;
mod words;

pub(super) use self::markdown::markdown;
use self::{
    marker::Marker,
    norms::{Norms, is_row},
    paragraphs::Paragraph,
    words::Vocabulary,
};
use super::layout::Line;

/// A heading that comes after this many blocks does not name the document.
const OPENING_BLOCKS: usize = 10;

pub(super) enum Block {
    Paragraph(String),
    /// Its size is in whole points.
    Heading {
        size: u32,
        text: String,
    },
    /// Its indent is in ems from the page's edge.
    Item {
        marker: Marker,
        indent: f32,
        text: String,
    },
    Code(String),
}

pub(super) fn blocks(lines: &[Line]) -> Vec<Block> {
    let norms = Norms::of(lines);
    let vocabulary = Vocabulary::of(lines);
    paragraphs::split(lines, &norms)
        .iter()
        .map(|paragraph| block(paragraph, &norms, &vocabulary))
        .collect()
}

pub(super) fn first_heading(blocks: &[Block]) -> Option<&str> {
    blocks.iter().take(OPENING_BLOCKS).find_map(|block| match block {
        Block::Heading { text, .. } => Some(text.as_str()),
        _ => None,
    })
}

fn block(lines: &Paragraph, norms: &Norms, vocabulary: &Vocabulary) -> Block {
    if lines.iter().all(|line| norms.is_code(line)) {
        return Block::Code(code(lines));
    }
    let text = vocabulary.join(lines);
    if is_heading(lines, &text, norms) {
        Block::Heading { size: lines[0].size.round() as u32, text }
    } else if let Some((marker, rest)) = Marker::split(&text) {
        Block::Item { marker, indent: lines[0].left / norms.size, text: rest.into() }
    } else {
        Block::Paragraph(text)
    }
}

/// True for short text that is large, or that is bold and has a section's number such as "2.1".
fn is_heading(lines: &[&Line], text: &str, norms: &Norms) -> bool {
    let (first, last) = (lines[0], lines[lines.len() - 1]);
    let number = text.split(' ').next().unwrap_or_default();
    // "2." is an item of a list, but "2.1." is a section.
    let is_numbered = Marker::of(text).is_none()
        && number.split_terminator('.').all(|part| part.parse::<u8>().is_ok());
    let is_bold_section =
        first.style.bold && is_numbered && first.size > 0.95 * norms.size && !is_row(first);
    let is_short = lines.len() <= 3 && text.chars().count() <= 200;
    (norms.is_large(first) || is_bold_section)
        && is_short
        && text.contains(char::is_alphabetic)
        && !words::has_leader(&last.text)
}

/// The lines with their indentation, and with the blank lines between them.
fn code(lines: &[&Line]) -> String {
    let mut code = String::new();
    // A listing that goes on in another column or on another page has another margin there.
    for column in lines.chunk_by(|a, b| a.is_higher_than(b)) {
        let margin = column.iter().map(|line| line.left).fold(f32::INFINITY, f32::min);
        let pitches = || column.windows(2).map(|pair| pair[1].baseline - pair[0].baseline);
        let leading = pitches().fold(1.5 * column[0].size, f32::min);
        for (line, pitch) in column.iter().zip(pitches().chain([0.0])) {
            code += &" "
                .repeat((((line.left - margin) / line.character_width()).round() as usize).min(80));
            code += &line.text;
            code += if pitch > 1.4 * leading { "\n\n" } else { "\n" };
        }
    }
    code
}
