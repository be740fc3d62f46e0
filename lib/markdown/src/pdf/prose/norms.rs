//! What is usual in the body of a document, and what a line's own text says of it.

use super::words::has_leader;
use crate::pdf::{
    layout::{Line, body_size, commonest},
    text::is_unspaced,
};

/// Text that is this many times as large as the body's stands out as a heading.
const HEADING_SIZE: f32 = 1.15;

/// A line with a gap of this many ems is a row of a table.
const CELL_GAP: f32 = 2.5;

pub(super) struct Norms {
    pub size: f32,
    /// From one baseline to the next within a paragraph, in ems.
    pub leading: f32,
    /// The width of a full line.
    pub width: f32,
    /// True if nearly all is monospaced, so that this is no sign of code.
    typewritten: bool,
}

impl Norms {
    pub fn of(lines: &[Line]) -> Self {
        let size = body_size(lines.iter());
        let is_body = |line: &Line| (line.size - size).abs() < 0.05 * size;
        let pairs =
            lines.array_windows().filter(|[a, b]| is_body(a) && is_body(b) && a.is_above(b));
        let widths = pairs.clone().map(|[a, _]| (a.width(), a.text.len()));
        // Only a sentence that goes on is sure to show the spacing within a paragraph.
        let wraps = pairs.filter(|[a, b]| !ends_sentence(a) && starts_mid_sentence(b));
        let pitches = wraps.map(|[a, b]| ((b.baseline - a.baseline) / size, a.text.len()));
        let monospaced = lines.iter().filter(|line| line.style.monospaced).count();
        Self {
            size,
            leading: commonest(pitches, 0.05).unwrap_or(1.3).clamp(1.1, 2.6),
            width: commonest(widths, size).unwrap_or(0.0),
            typewritten: 20 * monospaced > 19 * lines.len(),
        }
    }

    pub fn is_large(&self, line: &Line) -> bool {
        line.size >= HEADING_SIZE * self.size
    }

    pub fn is_full(&self, line: &Line) -> bool {
        line.width() > 0.75 * self.width
    }

    pub fn is_code(&self, line: &Line) -> bool {
        // Chinese and Japanese look the same in code and in prose.
        let is_mostly_unspaced =
            || 3 * line.text.matches(is_unspaced).count() > line.text.chars().count();
        line.style.monospaced
            && !self.typewritten
            && !self.is_large(line)
            && !has_leader(&line.text)
            && !is_mostly_unspaced()
    }
}

/// True for a row of a table, or of a table of contents.
pub(super) fn is_row(line: &Line) -> bool {
    line.widest_gap > CELL_GAP || has_leader(&line.text)
}

pub(super) fn ends_sentence(line: &Line) -> bool {
    let unquoted = line.text.trim_end_matches(['"', '”', '’', ')', '」', '）']);
    unquoted.ends_with(['.', '!', '?', ':', '。', '！', '？', '：'])
}

/// True if `line` begins with a letter that is no capital, as all do in a script without capitals.
pub(super) fn starts_mid_sentence(line: &Line) -> bool {
    line.text.starts_with(|character: char| character.is_alphabetic() && !character.is_uppercase())
}
