//! Parts columns of prose that were drawn a row at a time, as a table is.

use super::commonest;
use crate::pdf::text::{Span, is_unspaced};

/// How many rows it takes to believe in columns.
const FEWEST_ROWS: usize = 3;

const MOST_GUTTERS: usize = 4;

/// Reorders `spans` as if each column had been drawn whole.
pub(super) fn untangle(spans: &mut [Span]) {
    for _ in 0..MOST_GUTTERS {
        let right_halves = spans.windows(2).filter(|pair| is_row_of_prose(&pair[0], &pair[1]));
        let Some(edge) = commonest(right_halves.map(|pair| (pair[1].left, 1)), 1.0) else { return };
        let gutter = edge - 2.0;
        let crosses = |span: &Span| span.left < gutter && gutter < span.right;
        for band in spans.split_mut(crosses).filter(|band| is_in_columns(band, gutter)) {
            band.sort_by_key(|span| span.left > gutter);
        }
    }
}

/// True if most of the rows that step over `gutter` are prose on both sides.
fn is_in_columns(band: &[Span], gutter: f32) -> bool {
    let steps = || band.windows(2).filter(|pair| pair[0].left < gutter && gutter < pair[1].left);
    let prose = steps().filter(|pair| is_row_of_prose(&pair[0], &pair[1])).count();
    prose >= FEWEST_ROWS && 2 * prose > steps().count()
}

/// True for two spans side by side that both look like full lines of equally wide columns.
fn is_row_of_prose(left: &Span, right: &Span) -> bool {
    let width = |span: &Span| span.right - span.left;
    let is_prose = |span: &Span| {
        let has_words = span.text.split(' ').count() >= 4 || span.text.contains(is_unspaced);
        has_words && !span.style.monospaced && width(span) > 8.0 * span.size
    };
    left.right < right.left
        && (left.baseline - right.baseline).abs() < left.size
        && (0.7..1.4).contains(&(width(left) / width(right)))
        && is_prose(left)
        && is_prose(right)
}
