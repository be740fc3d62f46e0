//! The title and the language of a document, in the form that [`crate::Extracted`] promises.

use crate::write::is_invisible;

const LONGEST_TITLE: usize = 1000;
const LONGEST_LANGUAGE: usize = 35;

/// `text` as one short line. `None` if it is blank.
pub(crate) fn title(text: &str) -> Option<String> {
    let mut line = String::new();
    for word in text.split_whitespace() {
        line.extend(word.chars().filter(|c| !is_invisible(*c)));
        if line.len() >= LONGEST_TITLE {
            break;
        }
        if !line.is_empty() && !line.ends_with(' ') {
            line.push(' ');
        }
    }
    let line = line[..line.floor_char_boundary(LONGEST_TITLE)].trim_end();
    (!line.is_empty()).then(|| line.to_owned())
}

/// The first language tag of a list, in its usual case: `pt_br` gives `pt-BR`.
pub(crate) fn language(list: &str) -> Option<String> {
    let tag = list.split(',').next()?.trim();
    if tag.len() > LONGEST_LANGUAGE {
        return None;
    }
    let mut parts = tag.split(['-', '_']);
    let is_language = |part: &&str| {
        matches!(part.len(), 2 | 3) && part.bytes().all(|byte| byte.is_ascii_alphabetic())
    };
    let mut tag = parts.next().filter(is_language)?.to_ascii_lowercase();
    for part in parts {
        if !matches!(part.len(), 1..=8) || !part.bytes().all(|byte| byte.is_ascii_alphanumeric()) {
            return None;
        }
        // A region is in capitals, and a script begins with one.
        let (upper, lower) = part.split_at(match part.len() {
            2 => 2,
            4 => 1,
            _ => 0,
        });
        tag += &format!("-{}{}", upper.to_ascii_uppercase(), lower.to_ascii_lowercase());
    }
    Some(tag)
}
