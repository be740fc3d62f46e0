//! Joins the spans that share a baseline into lines.

use unicode_bidi::{Level, ParagraphBidiInfo};
use unicode_normalization::UnicodeNormalization;

use crate::pdf::{
    font::Style,
    text::{Span, WIDE_GAP, WORD_GAP, is_right_to_left},
};

/// A line of one column, measured as a [`Span`] is.
#[derive(Debug)]
pub struct Line {
    /// Never blank. It has several spaces in a row where it has a wide gap.
    pub text: String,
    pub left: f32,
    pub right: f32,
    pub baseline: f32,
    pub size: f32,
    pub style: Style,
    /// The widest gap in it, in ems. A row of a table has a wide one.
    pub widest_gap: f32,
    pub right_to_left: bool,
    /// Lines have the same number if they are on one page and run the same way, so that their
    /// places can be compared.
    pub sheet: usize,
}

impl Line {
    pub fn width(&self) -> f32 {
        self.right - self.left
    }

    pub fn character_width(&self) -> f32 {
        self.width() / self.text.chars().count() as f32
    }

    /// True if `next` is lower on the same page.
    pub fn is_higher_than(&self, next: &Self) -> bool {
        self.sheet == next.sheet && self.baseline < next.baseline
    }

    /// True if `next` is lower in the same column.
    pub fn is_above(&self, next: &Self) -> bool {
        self.is_higher_than(next) && self.left < next.right && next.left < self.right
    }
}

/// A span, with what the order of drawing says of it.
struct Piece<'a> {
    span: &'a Span,
    /// Its place in that order.
    number: usize,
    /// True if it is one of several lines that were drawn straight below each other.
    is_stacked: bool,
    /// True if it is the first of several lines in a cell of a table. Joined to the cell on its
    /// left, it would be parted from the rest of its own.
    starts_tall_cell: bool,
}

/// The lines, in the order in which they began to be drawn.
pub(super) fn join(spans: &[Span]) -> Vec<Line> {
    let mut pieces: Vec<_> = (0..spans.len()).map(|number| Piece::new(spans, number)).collect();
    pieces.sort_by(|a, b| a.span.baseline.total_cmp(&b.span.baseline));
    let mut lines = Vec::new();
    for row in pieces.chunk_by_mut(Piece::is_level_with) {
        row.sort_by(|a, b| a.span.left.total_cmp(&b.span.left));
        for pieces in row.chunk_by(Piece::runs_into) {
            lines.push((pieces.iter().map(|piece| piece.number).min(), line_of(pieces)));
        }
    }
    lines.sort_by_key(|(number, _)| *number);
    lines.into_iter().map(|(_, line)| line).collect()
}

impl<'a> Piece<'a> {
    fn new(spans: &'a [Span], number: usize) -> Self {
        let (before, span, after) = (spans[..number].last(), &spans[number], spans.get(number + 1));
        let is_over = |upper: &Span, lower: &Span| {
            (0.5..2.0).contains(&((lower.baseline - upper.baseline) / upper.size))
                && upper.left < lower.right
                && lower.left < upper.right
        };
        // A bullet, a number or a name in code belongs to the text that hangs beside it.
        let is_prose =
            |span: &Span| span.right - span.left > 3.0 * span.size && !span.style.monospaced;
        let above = before.filter(|before| is_over(before, span) && is_prose(before));
        let below = after.filter(|after| is_over(span, after));
        let beside = before.filter(|before| is_prose(before) && !span.style.monospaced);
        Self {
            span,
            number,
            is_stacked: above.is_some() || below.is_some() && is_prose(span),
            starts_tall_cell: beside
                .zip(below)
                .is_some_and(|(beside, below)| beside.right < below.left),
        }
    }

    fn is_level_with(&self, lower: &Self) -> bool {
        lower.span.baseline - self.span.baseline < 0.25 * self.span.size.min(lower.span.size)
    }

    /// True if the piece to the `right` is on the same line, and not in another column. A line goes
    /// on where the drawing did, and where a word was filled in later.
    fn runs_into(&self, right: &Self) -> bool {
        let gap = (right.span.left - self.span.right) / self.span.size.min(right.span.size);
        if self.number.abs_diff(right.number) == 1 {
            gap < WIDE_GAP || !right.starts_tall_cell
        } else {
            gap < if self.is_stacked && right.is_stacked { WORD_GAP } else { WIDE_GAP }
        }
    }
}

fn line_of(pieces: &[Piece]) -> Line {
    let first = pieces[0].span;
    let longest =
        pieces.iter().map(|piece| piece.span).max_by_key(|span| span.text.len()).unwrap_or(first);
    let Span { baseline, size, mut style, .. } = *longest;
    let space_width = (longest.right - longest.left) / longest.text.chars().count() as f32;

    let (mut text, mut right, mut widest_gap) = (String::new(), first.left, 0.0_f32);
    for Piece { span, .. } in pieces {
        let gap = span.left - right;
        let is_overprint = gap < -0.5 * (span.right - span.left) && text.ends_with(&span.text);
        if is_overprint {
            continue;
        }
        if gap > WORD_GAP * size || gap < -size {
            text += &" ".repeat(((gap / space_width).round() as usize).clamp(1, 80));
        }
        text += &span.text;
        right = right.max(span.right);
        widest_gap = widest_gap.max(gap / size);
        style.bold &= span.style.bold;
        style.monospaced &= span.style.monospaced;
    }

    let count = |test: fn(char) -> bool| text.chars().filter(|&character| test(character)).count();
    let right_to_left = 2 * count(is_right_to_left) > count(char::is_alphabetic);
    let text = in_logical_order(text.trim(), right_to_left);
    Line {
        text,
        left: first.left,
        right,
        baseline,
        size,
        style,
        widest_gap,
        right_to_left,
        sheet: 0,
    }
}

/// Turns Arabic and Hebrew from the order on the page to that of reading. The reordering for
/// display is its own inverse in all but rare cases.
fn in_logical_order(text: &str, right_to_left: bool) -> String {
    if !text.contains(is_right_to_left) {
        return text.nfc().collect();
    }
    let level = if right_to_left { Level::rtl() } else { Level::ltr() };
    ParagraphBidiInfo::new(text, Some(level)).reorder_line(0..text.len()).nfc().collect()
}
