//! From lines to the blocks of a document.
//!
//! `paragraphs` finds where one block ends and the next begins, and this module says what each
//! is. `words` joins a block's lines, `marker` knows list items, and `markdown` writes the result.

mod markdown;
mod marker;
mod paragraphs;
mod words;

pub(super) use self::markdown::markdown;
use self::{
    marker::Marker,
    paragraphs::{Norms, Paragraph},
    words::Vocabulary,
};
use super::layout::Line;

/// Text that is this many times as large as the body's is a heading.
const HEADING_SIZE: f32 = 1.15;

pub(super) enum Block {
    Paragraph(String),
    Heading { size: f32, text: String },
    Item { marker: Marker, indent: f32, text: String },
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
    blocks.iter().find_map(|block| match block {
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
        Block::Heading { size: lines[0].size, text }
    } else if let Some((marker, rest)) = Marker::split(&text) {
        Block::Item { marker, indent: lines[0].left / norms.size, text: rest.into() }
    } else {
        Block::Paragraph(text)
    }
}

/// True for short text that is large, or that is bold and has a section's number such as "2.1".
fn is_heading(lines: &[&Line], text: &str, norms: &Norms) -> bool {
    let Line { size, style, .. } = *lines[0];
    let is_section_number =
        |word: &str| word.contains('.') && word.split('.').all(|part| part.parse::<u8>().is_ok());
    let is_numbered =
        text.split_once(' ').is_some_and(|(word, _)| is_section_number(word.trim_end_matches('.')));
    let stands_out = size >= HEADING_SIZE * norms.size
        || (style.bold && is_numbered && size > 0.95 * norms.size);
    let is_short = lines.len() <= 3 && text.chars().count() <= 200;
    stands_out
        && is_short
        && text.contains(char::is_alphabetic)
        && !words::has_leader(&lines[lines.len() - 1].text)
}

/// The lines with their indentation, and with the blank lines between them.
fn code(lines: &[&Line]) -> String {
    let mut code = String::new();
    // A listing that goes on in another column or on another page has another margin there.
    for column in lines.chunk_by(|a, b| a.sheet == b.sheet && a.baseline < b.baseline) {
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
