//! Whether a page asks to be left out of search results.

use http::HeaderMap;
use lcc_model::robots_tag::{Directive::NoIndex, is_any, is_for_us};
use memchr::{memchr, memchr_iter};

use crate::headers;

/// Elements whose content is not markup, with the text that ends each.
const OPAQUE: [(&str, &str); 9] = [
    ("script", "</script"),
    ("style", "</style"),
    ("title", "</title"),
    ("textarea", "</textarea"),
    ("template", "</template"),
    ("xmp", "</xmp"),
    ("iframe", "</iframe"),
    ("noembed", "</noembed"),
    ("noframes", "</noframes"),
];

/// True if any `X-Robots-Tag` of a response forbids indexing.
pub fn in_headers(response: &HeaderMap) -> bool {
    headers::all(response, "x-robots-tag").any(|value| NoIndex.is_in_header(value))
}

/// True if a robots `meta` tag forbids indexing. Search engines heed one in the body too.
pub fn in_html(page: &[u8]) -> bool {
    match lcc_model::text::sniff(page) {
        Some((encoding, _)) => in_markup(encoding.decode(page).0.as_bytes()),
        None => in_markup(page),
    }
}

fn in_markup(mut rest: &[u8]) -> bool {
    // Reading tags is slower than finding the last `meta`, which is seldom far from the start.
    let is_meta = |at: &usize| {
        rest.get(at + 1..at + 5).is_some_and(|name| name.eq_ignore_ascii_case(b"meta"))
    };
    let Some(last) = memchr_iter(b'<', rest).rfind(is_meta) else { return false };
    let unread = rest.len() - last;
    while let Some(open) = memchr(b'<', rest).filter(|open| rest.len() - open >= unread) {
        rest = &rest[open + 1..];
        if rest.starts_with(b"!--") {
            rest = after(rest, "-->");
            continue;
        }
        if !rest.first().is_some_and(u8::is_ascii_alphabetic) {
            continue;
        }
        let tag = take_until(&mut rest, |byte| byte.is_ascii_whitespace() || b"/>".contains(&byte));
        let (mut for_us, mut content) = (false, None);
        while let Some((name, value)) = attribute(&mut rest) {
            for_us |= is_any(name, &["name"]) && is_for_us(value);
            // As in browsers, the first of a repeated attribute counts.
            content = content.or(is_any(name, &["content"]).then_some(value));
        }
        if for_us && is_any(tag, &["meta"]) && content.is_some_and(|it| NoIndex.is_in(it)) {
            return true;
        }
        if let Some((_, end)) = OPAQUE.iter().find(|(name, _)| is_any(tag, &[name])) {
            rest = after(rest, end);
        }
    }
    false
}

/// Takes the next attribute's name and value from `rest`. `None` at the end of the tag.
fn attribute<'a>(rest: &mut &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
    take_until(rest, |byte| !byte.is_ascii_whitespace() && byte != b'/');
    rest.first().filter(|byte| **byte != b'>')?;
    let name = take_until(rest, |byte| byte.is_ascii_whitespace() || b"=>".contains(&byte));
    let Some(value) = rest.trim_ascii_start().strip_prefix(b"=") else { return Some((name, b"")) };
    *rest = value.trim_ascii_start();
    let Some((quote @ (b'"' | b'\''), quoted)) = rest.split_first() else {
        return Some((name, take_until(rest, |byte| byte.is_ascii_whitespace() || byte == b'>')));
    };
    let end = memchr(*quote, quoted).unwrap_or(quoted.len());
    *rest = quoted.get(end + 1..).unwrap_or_default();
    Some((name, &quoted[..end]))
}

fn take_until<'a>(rest: &mut &'a [u8], stop: impl Fn(u8) -> bool) -> &'a [u8] {
    let taken;
    (taken, *rest) = rest.split_at(rest.iter().position(|byte| stop(*byte)).unwrap_or(rest.len()));
    taken
}

/// The text after the first `mark`, or nothing. `mark` is found in either case, and must not begin
/// with a letter.
fn after<'a>(text: &'a [u8], mark: &str) -> &'a [u8] {
    let mark = mark.as_bytes();
    let mut starts =
        memchr_iter(mark[0], text).filter_map(|at| text[at..].split_at_checked(mark.len()));
    starts.find(|(here, _)| here.eq_ignore_ascii_case(mark)).map_or(&[], |(_, rest)| rest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_header_counts_unless_it_addresses_another_robot() {
        for value in ["noindex", "NoFollow, NONE", "lcc: noindex", "max-snippet: 5, noindex"] {
            assert!(NoIndex.is_in_header(value), "{value}");
        }
        for value in ["all", "other: nofollow, noindex", "max-image-preview: none"] {
            assert!(!NoIndex.is_in_header(value), "{value}");
        }
    }

    #[test]
    fn only_a_real_tag_counts_wherever_it_is() {
        let tag = r#"<meta name="robots" content="noindex">"#;
        for page in [
            tag,
            "<META content='a>b, NoIndex'\nNAME = lcc />",
            &format!("<!-->{tag}"),
            &format!("</head><body class=a>1 < 2 {tag}"),
        ] {
            assert!(in_html(page.as_bytes()), "{page}");
        }
        assert!(in_html(&tag.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>()));
        for page in [
            format!("<!-- > {tag} -->"),
            format!("<script>'{tag}'</script>"),
            format!("<body><TEXTAREA>{tag}</textarea>"),
            format!("<a title='{tag}'>"),
            tag.replace("robots", "description"),
            tag.replace("noindex", "max-image-preview: none"),
        ] {
            assert!(!in_html(page.as_bytes()), "{page}");
        }
    }
}
