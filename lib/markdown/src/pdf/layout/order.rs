//! Moves text that was drawn out of turn, such as a title that was drawn last.

use super::Line;

/// A page with more frames keeps its order, since every pair of them is compared.
const MOST_FRAMES: usize = 500;

/// Lines that were drawn one below the other, and the box around them.
struct Frame {
    lines: Vec<Line>,
    left: f32,
    right: f32,
    top: f32,
    bottom: f32,
    right_to_left: bool,
}

impl Frame {
    fn new(line: Line) -> Self {
        let Line { left, right, baseline, size, right_to_left, .. } = line;
        Self {
            lines: vec![line],
            left,
            right,
            top: baseline - 0.7 * size,
            bottom: baseline,
            right_to_left,
        }
    }

    fn is_continued_by(&self, line: &Line) -> bool {
        let is_close_below = (0.0..2.5 * line.size).contains(&(line.baseline - self.bottom));
        is_close_below && line.left < self.right && self.left < line.right
    }

    fn push(&mut self, line: Line) {
        self.left = self.left.min(line.left);
        self.right = self.right.max(line.right);
        self.bottom = line.baseline;
        self.lines.push(line);
    }

    /// True if this is straight above `other`, or beside it on the side where reading starts.
    fn is_read_before(&self, other: &Self) -> bool {
        if self.left < other.right && other.left < self.right {
            self.bottom <= other.top
        } else {
            let is_beside = self.top < other.bottom && other.top < self.bottom;
            is_beside && (self.left < other.left) != (self.right_to_left || other.right_to_left)
        }
    }
}

/// Keeps the order of `lines`, but puts before each frame those that must be read before it.
pub(super) fn for_reading(lines: Vec<Line>) -> Vec<Line> {
    let mut frames: Vec<Frame> = Vec::new();
    for line in lines {
        match frames.last_mut() {
            Some(frame) if frame.is_continued_by(&line) => frame.push(line),
            _ => frames.push(Frame::new(line)),
        }
    }
    if frames.len() > MOST_FRAMES {
        return frames.into_iter().flat_map(|frame| frame.lines).collect();
    }
    let mut waiting: Vec<_> = frames.into_iter().map(Some).collect();
    let mut ordered = Vec::new();
    for index in 0..waiting.len() {
        place(index, &mut waiting, &mut ordered);
    }
    ordered
}

fn place(index: usize, waiting: &mut [Option<Frame>], ordered: &mut Vec<Line>) {
    let Some(frame) = waiting[index].take() else { return };
    for other in 0..waiting.len() {
        if waiting[other].as_ref().is_some_and(|other| other.is_read_before(&frame)) {
            place(other, waiting, ordered);
        }
    }
    ordered.extend(frame.lines);
}
