//! Mail addresses that are spelt with escapes, often other ones on each request.

use std::borrow::Cow;

/// A `mailto:` URL with the letters of its address written out. Other URLs stay as they are.
pub(super) fn decoded(reference: &str) -> Cow<'_, str> {
    let Some(mut rest) = reference.strip_prefix("mailto:") else { return reference.into() };
    let mut url = String::from("mailto:");
    while let Some(next) = rest.chars().next() {
        let is_plain = |(c, _): &(char, _)| c.is_ascii_alphanumeric() || "@.-_+".contains(*c);
        let (c, length) = escape(rest).filter(is_plain).unwrap_or((next, next.len_utf8()));
        url.push(c);
        rest = &rest[length..];
    }
    url.into()
}

/// The character for which `text` begins with `%69`, `&#105;` or `&#x69;`, and that length.
fn escape(text: &str) -> Option<(char, usize)> {
    if let Some(hex) = text.strip_prefix('%') {
        return Some((u8::from_str_radix(hex.get(..2)?, 16).ok()?.into(), 3));
    }
    let reference = text.strip_prefix("&#")?;
    let number = &reference[..reference.bytes().take(8).position(|byte| byte == b';')?];
    let code = match number.strip_prefix(['x', 'X']) {
        Some(hex) => u8::from_str_radix(hex, 16),
        None => number.parse(),
    };
    Some((code.ok()?.into(), number.len() + 3))
}
