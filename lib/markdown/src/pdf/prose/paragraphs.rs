//! Finds where one paragraph ends and the next begins. A heading, an item of a list and a listing
//! of code each count as a paragraph here.

use super::{marker::Marker, words::has_leader};
use crate::pdf::{
    layout::{Line, body_size, commonest},
    text::is_unspaced,
};

/// Never empty.
pub(super) type Paragraph<'a> = Vec<&'a Line>;

/// A line with a gap of this many ems is a row of a table.
const CELL_GAP: f32 = 2.5;

/// How many footnotes and captions may stand between the halves of a paragraph.
const MOST_INTERRUPTIONS: usize = 8;

/// What is usual in the body of a document.
pub(super) struct Norms {
    pub size: f32,
    /// From one baseline to the next within a paragraph, in ems.
    leading: f32,
    /// The width of a full line.
    width: f32,
    /// True if nearly all is monospaced, so that this is no sign of code.
    typewritten: bool,
}

impl Norms {
    pub fn of(lines: &[Line]) -> Self {
        let size = body_size(lines.iter());
        let is_body = |line: &Line| (line.size - size).abs() < 0.05 * size;
        let wraps = || {
            lines.windows(2).filter(|pair| pair.iter().all(is_body) && pair[0].is_above(&pair[1]))
        };
        // Only a sentence that goes on is sure to show the spacing within a paragraph.
        let pitches = wraps().filter(|pair| !ends_sentence(&pair[0]) && goes_on(&pair[1]));
        let pitches =
            pitches.map(|pair| ((pair[1].baseline - pair[0].baseline) / size, pair[0].text.len()));
        let monospaced = lines.iter().filter(|line| line.style.monospaced).count();
        Self {
            size,
            leading: commonest(pitches, 0.05).unwrap_or(1.3).clamp(1.1, 2.6),
            width: commonest(wraps().map(|pair| (pair[0].width(), pair[0].text.len())), size)
                .unwrap_or(0.0),
            typewritten: 20 * monospaced > 19 * lines.len(),
        }
    }

    pub fn is_code(&self, line: &Line) -> bool {
        line.style.monospaced
            && !self.typewritten
            && line.size < 1.1 * self.size
            && !has_leader(&line.text)
    }

    fn is_full(&self, line: &Line) -> bool {
        line.width() > 0.75 * self.width
    }
}

pub(super) fn split<'a>(lines: &'a [Line], norms: &Norms) -> Vec<Paragraph<'a>> {
    let mut paragraphs: Vec<Paragraph> = Vec::new();
    // The paragraph that the last line went to.
    let mut current = 0;
    for (index, line) in lines.iter().enumerate() {
        let continued = match index.checked_sub(1).map(|last| &lines[last]) {
            None => None,
            Some(last) if is_new_column(last, line) => interrupted(&paragraphs, line, norms),
            Some(_) => continues(&paragraphs[current], line, lines.get(index + 1), norms)
                .then_some(current),
        };
        current = continued.unwrap_or_else(|| {
            paragraphs.push(Vec::new());
            paragraphs.len() - 1
        });
        paragraphs[current].push(line);
    }
    paragraphs
}

fn is_new_column(last: &Line, line: &Line) -> bool {
    last.sheet != line.sheet || line.baseline <= last.baseline
}

/// The paragraph that `line`, at the top of a column, goes on with.
fn interrupted(paragraphs: &[Paragraph], line: &Line, norms: &Norms) -> Option<usize> {
    let mut recent = paragraphs.iter().enumerate().rev().take(MOST_INTERRUPTIONS + 1);
    let (index, paragraph) = recent.find(|(_, paragraph)| paragraph[0].size > 0.95 * line.size)?;
    let last = paragraph[paragraph.len() - 1];
    let is_continued = if norms.is_code(paragraph[0]) || norms.is_code(line) {
        norms.is_code(paragraph[0]) && norms.is_code(line) && last.sheet != line.sheet
    } else {
        let is_plain = !is_row(last) && !is_row(line) && Marker::of(&line.text).is_none();
        let is_wrapped =
            goes_on(line) || (paragraph.len() > 1 && last.width() > 0.95 * norms.width);
        is_plain
            && look_alike(last, line)
            && norms.is_full(last)
            && !ends_sentence(last)
            && is_wrapped
    };
    is_continued.then_some(index)
}

/// True if `line`, which is further down the page, belongs to `paragraph`.
fn continues(paragraph: &[&Line], line: &Line, next: Option<&Line>, norms: &Norms) -> bool {
    let (first, last) = (paragraph[0], paragraph[paragraph.len() - 1]);
    let pitch = (line.baseline - last.baseline) / line.size.max(last.size);
    let is_close =
        pitch < 1.15 * norms.leading.max(if line.size > 1.1 * norms.size { 1.3 } else { 0.0 });
    if norms.is_code(first)
        && norms.is_code(last)
        && (norms.is_code(line) || !is_close || !norms.is_full(last))
    {
        return norms.is_code(line) && pitch < 3.0 * norms.leading;
    }
    if !is_close
        || !last.is_above(line)
        || !look_alike(last, line)
        || is_row(line) && !has_leader(&line.text)
    {
        return false;
    }
    if has_leader(&last.text) || starts_item(first, last, line) {
        return false;
    }
    if norms.is_code(line) && (!norms.is_full(last) || last.text.ends_with(':')) {
        return false;
    }

    let indent = if line.right_to_left { last.right - line.right } else { line.left - last.left }
        / line.size;
    let is_centred = ((last.left + last.right) - (line.left + line.right)).abs() < line.size;
    // A paragraph's first line may be indented, or hang. After that, a step starts another.
    let steps = indent.abs() > 0.7
        && !is_centred
        && (paragraph.len() > 1
            || indent > 0.0 && ends_sentence(last) && Marker::of(&first.text).is_none());
    if steps && (ends_sentence(last) || !goes_on(line) || indent < 0.0) {
        return false;
    }
    let neighbours = paragraph
        .iter()
        .rev()
        .take(3)
        .copied()
        .chain([line])
        .chain(next.filter(|next| line.is_above(next)));
    !ends_early(last, line, neighbours, norms)
}

/// True if `line` begins with a marker. A dash or a number may also be where a sentence wrapped.
fn starts_item(first: &Line, last: &Line, line: &Line) -> bool {
    match Marker::of(&line.text) {
        Some(Marker::Bullet) => true,
        Some(_) => {
            Marker::of(&first.text).is_some() && line.left < first.left + 0.3 * line.size
                || ends_sentence(last)
        }
        None => false,
    }
}

/// True if `last` stops so short that the first word of `line` would have fitted on it.
fn ends_early<'a>(
    last: &Line,
    line: &Line,
    neighbours: impl Iterator<Item = &'a Line>,
    norms: &Norms,
) -> bool {
    let room_beside = |other: &Line| {
        if last.right_to_left { last.left - other.left } else { other.right - last.right }
    };
    let room =
        neighbours.filter(|other| !other.style.monospaced).map(room_beside).fold(0.0, f32::max);
    let word = line
        .text
        .chars()
        .take_while(|&character| character != ' ' && !is_unspaced(character))
        .count();
    let needed = (word + 2) as f32 * line.character_width();
    if line.size > 1.1 * norms.size {
        // A heading is broken by sense, but two that follow each other have numbers.
        line.text.starts_with(|character: char| character.is_ascii_digit())
    } else if line.text.starts_with(char::is_lowercase) && !ends_sentence(last) {
        room > needed + 0.3 * norms.width
    } else {
        room > needed + line.size
            || last.width() + needed < 0.5 * norms.width && !is_unspaced_wrap(last, line)
    }
}

fn is_unspaced_wrap(last: &Line, line: &Line) -> bool {
    !ends_sentence(last) && last.text.ends_with(is_unspaced) && line.text.starts_with(is_unspaced)
}

/// True if two lines have the same size, and the first is not a bold heading over the second.
fn look_alike(last: &Line, line: &Line) -> bool {
    // Code within a sentence is often set smaller.
    let tolerance =
        if last.style.monospaced || line.style.monospaced || goes_on(line) { 0.14 } else { 0.06 };
    (last.size - line.size).abs() < tolerance * last.size.max(line.size)
        && (last.style.bold == line.style.bold || line.text.starts_with(char::is_lowercase))
}

/// True for a row of a table, or of a table of contents.
fn is_row(line: &Line) -> bool {
    line.widest_gap > CELL_GAP || has_leader(&line.text)
}

fn ends_sentence(line: &Line) -> bool {
    line.text
        .trim_end_matches(['"', '”', '’', ')', '」', '）'])
        .ends_with(['.', '!', '?', ':', '。', '！', '？', '：'])
}

/// True if `line` does not begin as a sentence does, as far as its script shows that.
fn goes_on(line: &Line) -> bool {
    line.text.starts_with(|character: char| character.is_alphabetic() && !character.is_uppercase())
}
