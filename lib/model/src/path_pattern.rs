//! The patterns by which robots.txt names paths (RFC 9309).

use std::fmt::Write;

/// A pattern in [`canonical`] form, in which `*` and a final `$` have only their special meaning.
pub fn parse(value: &[u8]) -> String {
    let (path, end) = value.strip_suffix(b"$").map_or((value, ""), |path| (path, "$"));
    let literals: Vec<_> = path.split(|byte| *byte == b'*').map(canonical).collect();
    literals.join("*") + end
}

/// True if a pattern matches `path`. Taking each literal at its first occurrence leaves the
/// most room for the rest, so there is no backtracking.
pub fn matches(pattern: &str, path: &str) -> bool {
    let (path, pattern) = match pattern.strip_suffix('$') {
        None => (Some(path), pattern),
        Some(pattern) => match pattern.rsplit_once('*') {
            None => return path == pattern,
            Some((before, last)) => (path.strip_suffix(last), before),
        },
    };
    let mut literals = pattern.split('*');
    (path.and_then(|path| path.strip_prefix(literals.next()?)))
        .and_then(|rest| literals.try_fold(rest, |rest, next| Some(rest.split_once(next)?.1)))
        .is_some()
}

/// One spelling for each path (section 2.2.2): unreserved characters bare, delimiters as they were
/// written, and all else escaped, `*` and `$` included.
pub fn canonical(mut path: &[u8]) -> String {
    let mut text = String::with_capacity(path.len());
    while let Some(&first) = path.first() {
        let escaped = unescape(path);
        let byte = escaped.unwrap_or(first);
        path = &path[if escaped.is_some() { 3 } else { 1 }..];
        let unreserved = byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        if unreserved || (escaped.is_none() && b":/?@!&()+,;=".contains(&byte)) {
            text.push(byte.into());
        } else {
            write!(text, "%{byte:02X}").expect("a string can be written to");
        }
    }
    text
}

/// The byte that `path` begins with, if it is written as `%XX`.
fn unescape(path: &[u8]) -> Option<u8> {
    let [b'%', high, low, ..] = *path else { return None };
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}
