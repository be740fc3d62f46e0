//! Reads a query. Any text is one: only quotation marks mean anything, and they need not be closed.

use super::terms::{Language, pair};
use super::words::{self, Word, without_accents};

/// The most words of a query that count.
const MOST_WORDS: usize = 100;
const QUOTES: [char; 8] = ['"', '“', '”', '„', '«', '»', '「', '」'];

/// One thing that a section should have.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Clause {
    /// A word, or several that marks join, as in `pg_stat_activity`, `write-ahead` and `1.5.1`.
    Words { words: Vec<String>, identifiers: Vec<String> },
    /// Quoted words, as terms. A section must have them in this order and this form.
    Phrase(Vec<String>),
    /// A run of a script without spaces: its characters, and each pair of them.
    Unspaced { characters: Vec<String>, pairs: Vec<String> },
}

pub fn parse(query: &str) -> Vec<Clause> {
    let (mut clauses, mut room) = (Vec::new(), MOST_WORDS);
    let pieces: Vec<_> = query.split(QUOTES).collect();
    for (index, piece) in pieces.iter().enumerate() {
        let mut words = words::split(piece);
        words.truncate(room);
        room -= words.len();
        let is_quoted = index % 2 == 1 && index + 1 < pieces.len();
        if is_quoted && !words.is_empty() {
            clauses
                .push(Clause::Phrase(words.iter().map(|it| without_accents(&it.text)).collect()));
        } else {
            let runs = words.chunk_by(|one, next| is_joined(piece, one, next));
            clauses.extend(runs.map(|run| Clause::of_run(piece, run)));
        }
    }
    clauses
}

fn is_joined(text: &str, one: &Word, next: &Word) -> bool {
    let gap = &text[one.range.end..next.range.start];
    match (one.is_unspaced, next.is_unspaced) {
        (true, true) => gap.is_empty(),
        (false, false) => gap.chars().all(|mark| "_-.:/@".contains(mark)),
        _ => false,
    }
}

impl Clause {
    fn of_run(text: &str, run: &[Word]) -> Self {
        let words = run.iter().map(|word| word.text.clone()).collect();
        if run.iter().all(|word| word.is_unspaced) {
            let mut pairs: Vec<_> =
                run.windows(2).filter_map(|two| pair(text, &two[0], &two[1])).collect();
            // Four characters are often two words, which a page may have apart.
            if pairs.len() == 3 {
                pairs.remove(1);
            }
            return Self::Unspaced { characters: words, pairs };
        }
        let identifiers = run.iter().filter_map(|word| word.identifier.as_deref());
        Self::Words { words, identifiers: identifiers.map(without_accents).collect() }
    }

    /// The sequences of terms, any of which shows a match in a page of this language.
    pub fn sequences(&self, language: &Language) -> Vec<Vec<String>> {
        match self {
            Self::Words { words, .. } => vec![exact(words), stems(words, language)],
            Self::Phrase(terms) => vec![terms.clone()],
            Self::Unspaced { characters, pairs } => {
                let pairs = pairs.iter().map(|pair| vec![pair.clone()]);
                std::iter::once(characters.clone()).chain(pairs).collect()
            }
        }
    }
}

pub fn exact(words: &[String]) -> Vec<String> {
    words.iter().map(|word| without_accents(word)).collect()
}

pub fn stems(words: &[String], language: &Language) -> Vec<String> {
    words.iter().map(|word| language.stem(word)).collect()
}
