//! From the spans of each page to the document's lines, in reading order.
//!
//! Nearly every program draws text in the order in which it is read, and that order gets tables
//! and columns right where geometry has to guess. So it is kept, except where the page contradicts
//! it: `columns` parts those that are drawn a row at a time, and `order` moves what was drawn out
//! of turn. `line` joins spans, and `margins` drops headers and footers.

mod columns;
mod line;
mod margins;
mod order;

use std::{cmp::Reverse, collections::BTreeMap};

pub(super) use self::line::Line;
use super::text::{Direction, PageText, Span};

pub(super) struct Page {
    /// The lines of each direction in the order of drawing, with the commonest direction first.
    by_direction: Vec<Vec<Line>>,
    /// The top and bottom edges, when the commonest direction is upright.
    top: f32,
    bottom: f32,
}

impl Page {
    pub fn new(text: PageText) -> Self {
        let mut groups = Direction::ALL.map(|direction| (direction, Vec::<Span>::new()));
        for span in text.spans {
            groups[span.direction as usize].1.push(span);
        }
        groups.sort_by_cached_key(|(_, spans)| {
            Reverse(spans.iter().map(|span| span.text.len()).sum::<usize>())
        });
        let (_, far_edge) = groups[0].0.upright((text.width, text.height));
        let by_direction = groups.into_iter().map(|(_, mut spans)| {
            columns::untangle(&mut spans);
            line::join(&spans)
        });
        Self {
            by_direction: by_direction.collect(),
            top: far_edge.min(0.0),
            bottom: far_edge.max(0.0),
        }
    }
}

pub(super) fn lines_in_reading_order(mut pages: Vec<Page>) -> Vec<Line> {
    margins::drop_headers_and_footers(&mut pages);
    let mut all = Vec::new();
    for (sheet, lines) in pages.into_iter().flat_map(|page| page.by_direction).enumerate() {
        all.extend(order::for_reading(lines).into_iter().map(|line| Line { sheet, ..line }));
    }
    all
}

/// The font size of most of the text that is not code.
pub(super) fn body_size<'a>(lines: impl Iterator<Item = &'a Line>) -> f32 {
    let weight = |line: &Line| if line.style.monospaced { 1 } else { line.text.len() };
    commonest(lines.map(|line| (line.size, weight(line))), 0.1).unwrap_or(10.0)
}

/// The value with the most weight, to the nearest `step`.
pub(super) fn commonest(weighted: impl Iterator<Item = (f32, usize)>, step: f32) -> Option<f32> {
    let mut weights = BTreeMap::<i32, usize>::new();
    for (value, weight) in weighted {
        *weights.entry((value / step).round() as i32).or_default() += weight;
    }
    let (steps, _) = weights.into_iter().min_by_key(|&(_, weight)| Reverse(weight))?;
    Some(steps as f32 * step)
}
