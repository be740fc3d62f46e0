//! Divides text into words, in the same way for a page and for a query.

use std::ops::Range;

use unicode_normalization::{UnicodeNormalization, char::is_combining_mark};

/// The most bytes of a word that count.
const LONGEST: usize = 100;

/// A run of letters and digits, or one character of a script that is written without spaces.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Word {
    /// In lower case, and in Unicode's compatible form.
    pub text: String,
    pub range: Range<usize>,
    pub is_unspaced: bool,
    /// The identifier that begins with this word, such as `pg_stat_activity` or `c++`.
    pub identifier: Option<String>,
}

pub fn split(text: &str) -> Vec<Word> {
    let (mut words, mut at) = (Vec::new(), 0);
    let end_of = |from: usize, belongs: fn(char) -> bool| {
        text[from..].find(|it| !belongs(it)).map_or(text.len(), |length| from + length)
    };
    while let Some(first) = text[at..].chars().next() {
        let start = at;
        at += first.len_utf8();
        if is_unspaced(first) && first.is_alphanumeric() {
            at = end_of(at, is_mark);
            words.push(Word { is_unspaced: true, ..word(text, start..at) });
        } else if first.is_alphanumeric() || first == '_' {
            at = end_of(at, |it| is_in_word(it) || it == '_');
            add_run(text, start..at, &mut words);
        }
    }
    words
}

/// Adds the words of a run in which only underscores part them.
fn add_run(text: &str, run: Range<usize>, words: &mut Vec<Word>) {
    let (first, mut start) = (words.len(), run.start);
    for part in text[run.clone()].split('_') {
        if !part.is_empty() {
            words.push(word(text, start..start + part.len()));
        }
        start += part.len() + 1;
    }
    let ends_name = |mark: &&str| {
        text[run.end..].strip_prefix(*mark).is_some_and(|rest| !rest.starts_with(is_in_word))
    };
    let whole =
        &text[run.start..run.end + ["++", "#"].into_iter().find(ends_name).map_or(0, str::len)];
    if let Some(word) = words.get_mut(first).filter(|word| word.range.len() < whole.len()) {
        word.identifier = Some(normal(whole));
    }
}

fn word(text: &str, range: Range<usize>) -> Word {
    Word { text: normal(&text[range.clone()]), range, is_unspaced: false, identifier: None }
}

fn normal(word: &str) -> String {
    let word = &word[..word.floor_char_boundary(LONGEST)];
    if word.is_ascii() {
        return word.to_ascii_lowercase();
    }
    word.chars().filter(|it| !is_invisible(*it)).nfkc().collect::<String>().to_lowercase()
}

/// A word without the accents and vowel signs that people leave out when they type.
pub fn without_accents(word: &str) -> String {
    if word.is_ascii() {
        return word.into();
    }
    // Those of Latin, Greek and Cyrillic letters; those of Hebrew; those of Arabic.
    let is_accent = |it: &char| matches!(it, '\u{300}'..='\u{36f}' | '\u{591}'..='\u{5c7}' | '\u{64b}'..='\u{65f}');
    let bare: String = word.nfd().filter(|it| !is_accent(it)).nfc().collect();
    bare.replace('ß', "ss").replace('ı', "i").replace('ø', "o").replace('ł', "l").replace('œ', "oe")
}

fn is_in_word(it: char) -> bool {
    it.is_ascii_alphanumeric()
        || (!it.is_ascii() && !is_unspaced(it) && (it.is_alphanumeric() || is_mark(it)))
}

/// True for what belongs to the character before it, as the half-width voicing marks of kana do.
fn is_mark(it: char) -> bool {
    is_combining_mark(it) || is_invisible(it) || matches!(it, '\u{ff9e}' | '\u{ff9f}')
}

/// True for the soft hyphen, the joiners and the variation selectors.
fn is_invisible(it: char) -> bool {
    matches!(it, '\u{ad}' | '\u{200c}' | '\u{200d}' | '\u{2060}' | '\u{fe00}'..='\u{fe0f}' | '\u{e0100}'..='\u{e01ef}')
}

/// True for Chinese, Japanese and the scripts of Southeast Asia. Korean has spaces, but joins its
/// particles to the word, so it is treated alike.
fn is_unspaced(it: char) -> bool {
    matches!(it,
        '\u{e00}'..='\u{eff}' // Thai and Lao
        | '\u{1000}'..='\u{109f}' // Myanmar
        | '\u{1780}'..='\u{17ff}' // Khmer
        | '\u{3005}'..='\u{3007}'
        | '\u{3040}'..='\u{31ff}' // kana and Bopomofo
        | '\u{3400}'..='\u{9fff}'
        | '\u{ac00}'..='\u{d7af}' // Hangul
        | '\u{f900}'..='\u{faff}'
        | '\u{ff66}'..='\u{ff9f}' // half-width kana
        | '\u{20000}'..='\u{3ffff}')
}
