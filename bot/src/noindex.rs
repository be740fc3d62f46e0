//! Whether a page asks to be left out of search results.

use http::HeaderMap;
use lcc_model::robots_tag::{Directive::NoIndex, is_for_us};
use lcc_tags::{Piece, Pieces};
use memchr::memmem;

use crate::headers;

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

fn in_markup(page: &[u8]) -> bool {
    // Reading tags is slower than finding the last `meta`, which is seldom far from the start.
    let is_meta = |at: &usize| {
        page.get(at + 1..at + 5).is_some_and(|name| name.eq_ignore_ascii_case(b"meta"))
    };
    let starts = ["<m", "<M"].map(|start| memmem::find_iter(page, start).filter(is_meta).last());
    let Some(last) = starts.into_iter().flatten().max() else { return false };
    let mut pieces = Pieces { rest: page };
    while page.len() - pieces.rest.len() <= last
        && let Some(piece) = pieces.next()
    {
        if let Piece::Start(tag) = piece
            && tag.is("meta")
            && tag.raw("name").is_some_and(is_for_us)
            && tag.raw("content").is_some_and(|content| NoIndex.is_in(content))
        {
            return true;
        }
    }
    false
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
