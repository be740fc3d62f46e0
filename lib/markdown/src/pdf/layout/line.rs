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

    /// True if `next` is lower in the same column.
    pub fn is_above(&self, next: &Self) -> bool {
        self.sheet == next.sheet
            && self.baseline < next.baseline
            && self.left < next.right
            && next.left < self.right
    }
}

/// A span, with its place in the order of drawing.
type Numbered = (usize, Span);

/// The lines, in the order in which they began to be drawn.
pub(super) fn join(spans: Vec<Span>) -> Vec<Line> {
    let mut spans: Vec<Numbered> = spans.into_iter().enumerate().collect();
    spans.sort_by(|(_, a), (_, b)| a.baseline.total_cmp(&b.baseline));
    let mut lines = Vec::new();
    for row in
        spans.chunk_by_mut(|(_, a), (_, b)| b.baseline - a.baseline < 0.25 * a.size.min(b.size))
    {
        row.sort_by(|(_, a), (_, b)| a.left.total_cmp(&b.left));
        for spans in row.chunk_by(are_one_line) {
            lines.push((spans.iter().map(|(number, _)| *number).min(), line_of(spans)));
        }
    }
    lines.sort_by_key(|(number, _)| *number);
    lines.into_iter().map(|(_, line)| line).collect()
}

/// Across a wide gap, a line goes on only if the drawing did. Otherwise that is another column.
fn are_one_line((first, a): &Numbered, (second, b): &Numbered) -> bool {
    first.abs_diff(*second) == 1 || b.left - a.right < WIDE_GAP * a.size.min(b.size)
}

fn line_of(spans: &[Numbered]) -> Line {
    let first = &spans[0].1;
    let longest =
        spans.iter().map(|(_, span)| span).max_by_key(|span| span.text.len()).unwrap_or(first);
    let Span { baseline, size, mut style, .. } = *longest;
    let space_width = (longest.right - longest.left) / longest.text.chars().count() as f32;

    let (mut text, mut right, mut widest_gap) = (String::new(), first.left, 0.0_f32);
    for (_, span) in spans {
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
