//! Lines that only say when or from what a page was built.

/// The bytes of the longest stamp.
const LONGEST: usize = 200;

/// A date before this year tells of the page's subject, and not of a build.
const EARLIEST_YEAR: u32 = 2015;

/// A stamp has one of these words among its first.
#[rustfmt::skip]
const VERBS: &[&str] = &[
    "build", "built", "compiled", "deployed", "edited", "generated", "modified", "refreshed",
    "rendered", "revision", "update", "updated",
    "aktualisiert", "aktualisierung", "erstellt", "generiert", "geändert",
    "généré", "générée", "mis", "mise", "modification", "modifié", "modifiée",
    "actualización", "actualizado", "generado", "modificación",
];

/// The other words of a stamp, but for numbers and hashes.
#[rustfmt::skip]
const FILLERS: &[&str] = &[
    "a", "ago", "am", "an", "and", "at", "automatically", "cest", "cet", "commit", "date", "day",
    "days", "docs", "document", "documentation", "edt", "est", "from", "git", "gmt", "hash", "hour",
    "hours", "id", "last", "minute", "minutes", "month", "months", "ms", "number", "of", "on",
    "page", "pdt", "pm", "pst", "rev", "s", "second", "seconds", "sha", "site", "the", "this",
    "time", "timestamp", "utc", "version", "was", "week", "weeks", "year", "years", "z",
    "letzte", "seite", "uhr", "um", "zuletzt", "dernière", "jour", "le", "à", "de", "el", "las", "última",
];

#[rustfmt::skip]
const CALENDAR: &[&str] = &[
    "january", "february", "march", "april", "may", "june", "july", "august", "september",
    "october", "november", "december", "monday", "tuesday", "wednesday", "thursday", "friday",
    "saturday", "sunday",
    "januar", "februar", "märz", "mai", "juni", "juli", "oktober", "dezember",
    "janvier", "février", "mars", "avril", "juin", "juillet", "août", "septembre", "octobre",
    "novembre", "décembre",
    "enero", "febrero", "marzo", "abril", "mayo", "junio", "julio", "agosto", "septiembre",
    "octubre", "noviembre", "diciembre",
];

/// True for a paragraph of stamps, such as "Last updated on May 3, 2025", perhaps with a notice of
/// copyright. False for any that says more.
pub(super) fn is_stamp(paragraph: &str) -> bool {
    if paragraph.len() > LONGEST || !has_digit(paragraph) {
        return false;
    }
    let paragraph = paragraph.to_lowercase();
    let is_notice =
        |part: &str| ["©", "copyright", "all rights"].iter().any(|it| part.trim().starts_with(it));
    let parts = || paragraph.split(['\n', '|', '·', '•', '—']).flat_map(|part| part.split(". "));
    let is_bare_notice =
        paragraph.strip_prefix('©').is_some_and(|years| !years.contains(char::is_alphabetic));
    is_bare_notice
        || is_one_stamp(&paragraph)
        || (parts().any(is_one_stamp) && parts().all(|part| is_one_stamp(part) || is_notice(part)))
}

fn is_one_stamp(text: &str) -> bool {
    let words: Vec<_> =
        text.split(|c: char| !c.is_alphanumeric()).filter(|it| !it.is_empty()).collect();
    if matches!(words[..], ["commit" | "rev", hash] if is_hash(hash)) {
        return true;
    }
    let has_verb =
        words.iter().take(5).take_while(|it| !has_digit(it)).any(|it| VERBS.contains(it));
    // "Built in 1889" is history, and "Generated in 0.2 seconds" a stamp.
    let is_timed = words
        .iter()
        .any(|word| matches!(word.trim_start_matches(char::is_numeric), "seconds" | "s" | "ms"));
    let is_known = |word: &&str| is_stamp_word(word) || (is_timed && *word == "in");
    // The name of a tool or a person may be any few words.
    let maker = words.iter().position(|word| matches!(*word, "by" | "with" | "using"));
    let (fixed, named) = words.split_at(maker.unwrap_or(words.len()));
    has_verb
        && fixed.iter().all(is_known)
        && named.iter().filter(|word| !is_known(word)).count() <= 4
        && (is_timed || names_moment(&words))
}

/// True if `words` give a date of our times, a version, a hash or the number of a build.
fn names_moment(words: &[&str]) -> bool {
    let numbers = words.iter().filter(|word| has_digit(word)).count();
    let is_long_ago =
        |word: &&str| word.parse().is_ok_and(|year: u32| (1000..EARLIEST_YEAR).contains(&year));
    let is_dated = numbers >= 3 || words.iter().any(|word| *word == "ago" || is_date_word(word));
    matches!(words, ["build" | "revision", .., last] if has_digit(last))
        || words.iter().any(|word| is_hash(word))
        || (is_dated && !words.iter().any(is_long_ago))
}

fn is_stamp_word(word: &str) -> bool {
    has_digit(word)
        || is_hash(word)
        || is_date_word(word)
        || VERBS.contains(&word)
        || FILLERS.contains(&word)
}

fn is_hash(word: &str) -> bool {
    word.len() >= 6 && word.bytes().all(|byte| byte.is_ascii_hexdigit())
}

fn is_date_word(word: &str) -> bool {
    word.len() >= 3 && CALENDAR.iter().any(|name| name.starts_with(word))
}

fn has_digit(word: &str) -> bool {
    word.bytes().any(|byte| byte.is_ascii_digit())
}
