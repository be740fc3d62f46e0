//! Turns the text of an entry into a checked URL.

use lcc_model::WebUrl;

use crate::BadEntry;

/// The longest URL, in bytes. Even if every byte needs escaping, such a URL fits in one tag of the
/// provider protocol.
const MAX_URL: usize = 12 << 10;

/// The URL that `text` means. A path is resolved against `base`, if there is one.
pub fn resolve(text: &str, base: Option<&WebUrl>) -> Result<WebUrl, BadEntry> {
    // A formatter may have wrapped the URL over several lines.
    let text: String = text.lines().map(str::trim).collect();
    let url = match base {
        Some(base) if is_path(&text, base) => base.join(&text),
        _ => text.parse(),
    };
    checked_url(&text, url.map_err(BadEntry::Invalid))
}

/// The URL that `text` means as a link on the page `base`.
pub fn resolve_reference(text: &str, base: &WebUrl) -> Result<WebUrl, BadEntry> {
    checked_url(text, base.join(text).map_err(BadEntry::Invalid))
}

/// Passes on the `url` that was made of `text`, unless it is too long or `text` was not decoded.
pub fn checked_url(text: &str, url: Result<WebUrl, BadEntry>) -> Result<WebUrl, BadEntry> {
    check_decoded(text)?;
    match url? {
        url if url.as_str().len() <= MAX_URL => Ok(url),
        _ => Err(BadEntry::UrlTooLong { limit: MAX_URL }),
    }
}

/// Refuses text in which [`List::read`](crate::List::read) had to replace some bytes.
pub fn check_decoded(text: &str) -> Result<(), BadEntry> {
    if text.contains(char::REPLACEMENT_CHARACTER) { Err(BadEntry::NotUtf8) } else { Ok(()) }
}

/// True for `/a` and `a/b.html`. False for a heading, and for a URL with or without its scheme.
fn is_path(text: &str, base: &WebUrl) -> bool {
    let first = text.split('/').next().unwrap_or_default();
    first.is_empty() && !text.is_empty()
        || (text.contains(['.', '/']) && !text.contains([' ', '<']))
            && !first.contains(':')
            && !first.starts_with("www.")
            && first != base.authority()
}
