//! What is indexed of a text. Each word gives up to three terms at its position:
//!
//! - the word without its accents, as in `boats`;
//! - its stem in the page's language, as in `en:boat`, or for a character of a script without spaces,
//!   the pair that it makes with the next;
//! - the identifier that it begins, as in `pg_stat_activity`.

use frostem::Stemmer;
use tantivy::tokenizer::{PreTokenizedStream, PreTokenizedString, Token};

use super::words::{self, Word, without_accents};

/// The code for all languages that have no stemmer.
const OTHER: &str = "-";

/// The language by which words are stemmed.
#[derive(Clone)]
pub struct Language {
    code: String,
    stemmer: Option<Stemmer>,
}

impl Language {
    /// The language of a tag such as `pt-BR`. A page that names none is taken to be English.
    pub fn of_tag(tag: Option<&str>) -> Self {
        match tag.unwrap_or("en").split(['-', '_']).next().unwrap_or_default() {
            "nb" | "nn" => Self::of_code("no"),
            code => Self::of_code(code),
        }
    }

    pub fn of_code(code: &str) -> Self {
        let stemmer = Stemmer::try_from_name(code).ok();
        Self {
            code: if stemmer.is_some() { code.to_ascii_lowercase() } else { OTHER.into() },
            stemmer,
        }
    }

    pub fn code(&self) -> &str {
        &self.code
    }

    /// A field's value with this language before it, since a tokenizer sees nothing but the value.
    pub fn mark(&self, text: &str) -> String {
        format!("{} {text}", self.code)
    }

    /// The term for a word's stem. It names the language, so that it matches no page of another.
    pub fn stem(&self, word: &str) -> String {
        let stem = self.stemmer.as_ref().map_or(word.into(), |stemmer| stemmer.stem(word));
        [self.code.as_str(), ":", &without_accents(&stem)].concat()
    }
}

/// The term for two characters of a script without spaces. `None` if they do not follow each other.
/// One space may part them, since a line break in HTML becomes that.
pub fn pair(text: &str, first: &Word, second: &Word) -> Option<String> {
    let is_near = matches!(&text[first.range.end..second.range.start], "" | " ");
    (first.is_unspaced && second.is_unspaced && is_near)
        .then(|| [&*first.text, &*second.text].concat())
}

/// The terms of a text, in order.
pub fn of(text: &str, language: &Language) -> Vec<Token> {
    let words = words::split(text);
    let mut terms = Vec::with_capacity(2 * words.len());
    for (position, word) in words.iter().enumerate() {
        let (offset_from, end) = (word.range.start, word.range.end);
        let mut add = |text, offset_to| {
            terms.push(Token { offset_from, offset_to, position, text, position_length: 1 });
        };
        add(without_accents(&word.text), end);
        if !word.is_unspaced {
            add(language.stem(&word.text), end);
        } else if let Some(next) = words.get(position + 1)
            && let Some(pair) = pair(text, word, next)
        {
            add(pair, next.range.end);
        }
        if let Some(identifier) = &word.identifier {
            add(without_accents(identifier), end);
        }
    }
    terms
}

/// Gives tantivy the terms of a value that [`Language::mark`] has made.
#[derive(Clone)]
pub struct Tokenizer;

impl tantivy::tokenizer::Tokenizer for Tokenizer {
    type TokenStream<'a> = PreTokenizedStream;

    fn token_stream<'a>(&'a mut self, marked: &'a str) -> PreTokenizedStream {
        let (code, text) = marked.split_once(' ').unwrap_or_default();
        PreTokenizedString { text: String::new(), tokens: of(text, &Language::of_code(code)) }
            .into()
    }
}
