//! Picks the passage of a section that shows most of a query.

use std::collections::{BTreeSet, HashMap};
use std::ops::Range;

use super::query::Clause;
use super::terms::{self, Language};

/// About how many characters a snippet has, and how many of them come before its first match.
const LENGTH: usize = 200;
const LEAD: usize = 50;
/// How many matches are tried as the start of the passage.
const MOST_TRIED: usize = 500;

/// One line of plain text.
#[derive(Debug, Default, PartialEq, Eq)]
pub struct Snippet {
    pub text: String,
    /// Where it has words of the query, in order.
    pub marks: Vec<Range<usize>>,
}

pub fn of(text: &str, clauses: &[Clause], language: &Language) -> Snippet {
    let is_gap = |it: char| it.is_whitespace() || it.is_control();
    let text = Vec::from_iter(text.split(is_gap).filter(|word| !word.is_empty())).join(" ");
    let matches = find(&text, clauses, language);
    let ahead = |from: usize, characters: usize| {
        text[from..].char_indices().nth(characters).map_or(text.len(), |(at, _)| from + at)
    };
    let clauses_near = |first: &usize| {
        let end = ahead(matches[*first].0.start, LENGTH - LEAD);
        let near = matches[*first..].iter().take_while(|(range, _)| range.start < end);
        BTreeSet::from_iter(near.map(|(_, clause)| clause)).len()
    };
    // Of equal passages, `max_by_key` gives the last.
    let best = (0..matches.len().min(MOST_TRIED)).rev().max_by_key(clauses_near);
    let first = best.map_or(0..0, |index| matches[index].0.clone());

    let back = |from: usize, characters: usize| {
        text[..from].char_indices().nth_back(characters).map_or(0, |(at, _)| at)
    };
    let mut start = back(first.start, LEAD).min(back(text.len(), LENGTH));
    if start > 0 {
        start += text[start..first.start].find(' ').map_or(0, |space| space + 1);
    }
    let (kept, mut end) = (first.end.min(ahead(start, LENGTH)), ahead(start, LENGTH));
    if end < text.len() {
        end = text[kept.max(back(end, LEAD))..end]
            .rfind(' ')
            .map_or(end, |at| kept.max(back(end, LEAD)) + at);
    }
    cut(&text, start..end, matches.into_iter().map(|(range, _)| range))
}

/// The places at which a clause matches, in order, each with that clause's number.
fn find(text: &str, clauses: &[Clause], language: &Language) -> Vec<(Range<usize>, usize)> {
    let terms = terms::of(text, language);
    let by_place: HashMap<_, _> = terms.iter().map(|it| ((it.position, &*it.text), it)).collect();
    let mut matches = Vec::new();
    for (number, clause) in clauses.iter().enumerate() {
        for sequence in clause.sequences(language) {
            for first in terms.iter().filter(|term| Some(&term.text) == sequence.first()) {
                let places = (first.position..).zip(sequence.iter().map(String::as_str));
                let last =
                    places.map(|place| by_place.get(&place)).try_fold(first, |_, it| it.copied());
                matches.extend(last.map(|last| (first.offset_from..last.offset_to, number)));
            }
        }
    }
    matches.sort_by_key(|(range, _)| range.start);
    matches
}

/// The passage, with `…` where text is left out, and with the matches that lie in it.
fn cut(text: &str, passage: Range<usize>, matches: impl Iterator<Item = Range<usize>>) -> Snippet {
    let [before, after] =
        [passage.start > 0, passage.end < text.len()].map(|it| if it { "…" } else { "" });
    let moved = |at: usize| at.clamp(passage.start, passage.end) - passage.start + before.len();
    let mut marks = Vec::<Range<usize>>::new();
    for range in matches.map(|it| moved(it.start)..moved(it.end)).filter(|it| !it.is_empty()) {
        match marks.last_mut() {
            Some(last) if last.end >= range.start => last.end = last.end.max(range.end),
            _ => marks.push(range),
        }
    }
    Snippet { text: [before, &text[passage], after].concat(), marks }
}
