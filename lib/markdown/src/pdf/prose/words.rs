//! Joins the lines of a paragraph, and mends the words that were broken between them.

use std::collections::HashSet;

use crate::pdf::{layout::Line, text::is_unspaced};

/// The words that a document has unbroken, in lower case. They tell a hyphen that belongs to a
/// word from one that only breaks it.
pub(super) struct Vocabulary(HashSet<String>);

impl Vocabulary {
    pub fn of(lines: &[Line]) -> Self {
        let mut words = HashSet::new();
        let mut starts_broken = false;
        for line in lines {
            let text = line.text.to_lowercase();
            let compounds =
                text.split(|character: char| !character.is_alphabetic() && character != '-');
            for compound in compounds.skip(starts_broken.into()).filter(|word| !word.ends_with('-'))
            {
                if !words.contains(compound) {
                    words.insert(compound.to_owned());
                }
            }
            starts_broken = text.ends_with('-');
        }
        Self(words)
    }

    /// The text of `lines` as one line, with single spaces.
    pub fn join(&self, lines: &[&Line]) -> String {
        let mut text = String::new();
        for line in lines {
            let next = &line.text;
            match text.strip_suffix(['-', '–', '—', '/']) {
                Some(head) if text.ends_with('-') && self.is_one_word(head, next) => {
                    text.truncate(head.len())
                }
                Some(head) if !head.is_empty() && !head.ends_with(' ') => {}
                _ if text.is_empty()
                    || text.ends_with(is_unspaced) && next.starts_with(is_unspaced) => {}
                _ => text.push(' '),
            }
            text += &without_leader(next).split_whitespace().collect::<Vec<_>>().join(" ");
        }
        text
    }

    /// True if a hyphen between `before` and `after` only breaks a word.
    fn is_one_word(&self, before: &str, after: &str) -> bool {
        let is_break = |character: char| !character.is_alphabetic();
        let head = before.rsplit(is_break).next().unwrap_or_default().to_lowercase();
        let tail = after.split(is_break).next().unwrap_or_default().to_lowercase();
        let knows = |word: &str| self.0.contains(word);
        if head.is_empty() || tail.is_empty() {
            return false;
        }
        if knows(&format!("{head}{tail}")) {
            return true;
        }
        let is_compound = knows(&format!("{head}-{tail}"))
            || before.trim_end_matches(char::is_alphabetic).ends_with('-')
            || [head, tail].iter().all(|half| half.len() > 2 && knows(half));
        after.starts_with(char::is_lowercase) && !is_compound
    }
}

pub(super) fn has_leader(text: &str) -> bool {
    around_leader(text).is_some()
}

/// Shortens a row of dots to an ellipsis.
fn without_leader(text: &str) -> String {
    around_leader(text).map_or_else(|| text.into(), |(entry, page)| format!("{entry} … {page}"))
}

/// The text before and after the dots that lead the eye to a page number.
fn around_leader(text: &str) -> Option<(&str, &str)> {
    let (before, after) = text.split_once(". .").or_else(|| text.split_once("...."))?;
    let page = after.trim_start_matches(['.', ' ']);
    let is_long = after[..after.len() - page.len()].matches('.').count() >= 3;
    (is_long || page.parse::<u16>().is_ok() && before.ends_with(' ')).then_some((before, page))
}
