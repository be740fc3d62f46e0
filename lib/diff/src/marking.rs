//! The lines of a hunk, with the words that changed told apart.

use std::time::Instant;

use crate::words::{Piece, compare_words};

/// One line of a unified diff.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct MarkedLine {
    /// Its first character: `-`, `+`, a space or `\`.
    pub sign: char,
    /// The rest of it in pieces, each with whether the other text lacks it.
    pub pieces: Vec<(String, bool)>,
}

/// Compares each run of removed lines with the lines that replace them.
pub fn mark_words(lines: &[String], deadline: Instant) -> Vec<MarkedLine> {
    let is_changed = |line: &String| line.starts_with(['-', '+']);
    let mut marked = Vec::new();
    for run in lines.chunk_by(|one, next| is_changed(one) == is_changed(next)) {
        if is_changed(&run[0]) {
            marked.extend(mark_run(run, deadline));
        } else {
            marked.extend(run.iter().map(|line| {
                let mut rest = line.chars();
                MarkedLine {
                    sign: rest.next().unwrap_or(' '),
                    pieces: vec![(rest.collect(), false)],
                }
            }));
        }
    }
    marked
}

fn mark_run(run: &[String], deadline: Instant) -> Vec<MarkedLine> {
    let signs = ['-', '+'];
    let [old, new] = signs.map(|sign| {
        let lines = run.iter().filter_map(|line| line.strip_prefix(sign));
        lines.flat_map(|line| [line, "\n"]).collect::<String>()
    });
    let mut lines = Vec::new();
    for (passage, sign) in compare_words(&old, &new, deadline).into_iter().zip(signs) {
        let mut pieces = Vec::new();
        for Piece { text, is_changed } in passage {
            for part in text.split_inclusive('\n') {
                let words = part.strip_suffix('\n').unwrap_or(part);
                pieces.extend((!words.is_empty()).then(|| (words.into(), is_changed)));
                if part.ends_with('\n') {
                    lines.push(MarkedLine { sign, pieces: std::mem::take(&mut pieces) });
                }
            }
        }
    }
    lines
}
