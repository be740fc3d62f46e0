//! File names are guessable for ordinary URLs, and safe for any URL.

use std::path::Component;

use percent_encoding::{NON_ALPHANUMERIC, percent_encode};
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::*;

fn plain(url: &str) -> FileName {
    FileName::plain(&url.parse().unwrap())
}

#[test]
fn a_url_has_the_name_that_one_would_guess() {
    for (url, name) in [
        ("https://a.test/", "a.test/index.html"),
        ("http://a.test:81/x/", "a.test:81/x/index.html"),
        ("http://a.test/a%20b/%C3%A9%25%3F.html", "a.test/a b/é%?.html"),
        ("http://a.test/x/?to=/y%20", "a.test/x/index.html?to=%2Fy%20"),
        ("http://a.test//..%2F%00", "a.test/%2F/..%2F%00"),
        ("http://.lcc/state.redb", "%2Elcc/state.redb"),
        ("urn:isbn:0451450523", "urn/isbn:0451450523"),
        ("x:..", "x/%2E%2E"),
    ] {
        assert_eq!(plain(url).as_ref(), Path::new(name));
    }
}

#[test]
fn a_shortened_name_keeps_its_extension_and_stays_distinct() {
    let long = |end: &str| plain(&format!("http://a.test/{}{end}.html", "é".repeat(200)));
    assert!(str::from_utf8(long("a").last()).unwrap().ends_with(".html"));
    assert_ne!(long("a"), long("b"));
}

fn is_safe(name: &FileName) -> bool {
    let normal = name.as_ref().components().filter(|part| matches!(part, Component::Normal(_)));
    normal.count() == name.parts().count()
        && name.parts().all(|part| part.len() <= MAX_PART && !part.contains(&0))
        && name.as_bytes().len() < MAX_PATH + MAX_PART
        && !name.as_bytes().starts_with(b".")
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn a_sites_file_comes_out_under_its_own_name(parts in vec(vec(1..=255u8, 1..=255), 1..6)) {
        let parts: Vec<Vec<u8>> =
            parts.into_iter().map(|part| part.into_iter().filter(|byte| *byte != b'/').collect()).collect();
        prop_assume!(parts.iter().all(|part| !matches!(&part[..], b"" | b"." | b"..")));
        let path: Vec<_> = parts.iter().map(|part| percent_encode(part, NON_ALPHANUMERIC).to_string()).collect();
        let name = plain(&format!("http://a.test/{}", path.join("/")));
        prop_assert!(name.parts().skip(1).eq(parts.iter().map(Vec::as_slice)));
    }

    #[test]
    fn no_url_leads_outside_and_every_detour_is_new(
        url in r"(http://(a|\.lcc|\.\.|a{300})/|urn:)(/|\.|\.\.|%2e|%2F|%00|%ff|\?|\\|é|b{250}/){0,60}",
        depth in any::<prop::sample::Index>(),
    ) {
        // Unparsed, since nothing may depend on the parser having tidied it.
        let name = FileName::plain(&DocumentUrl::from_stored(url));
        let detour = name.avoiding(depth.index(name.parts().count()), DocumentKey(1));
        prop_assert!(is_safe(&name) && is_safe(&detour) && detour != name);
    }
}

#[test]
fn markdown_is_named_after_its_page() {
    let long = "x".repeat(255);
    let named = |path: &str| FileName::of_markdown(&format!("http://a/{path}").parse().unwrap());
    for (path, name) in [
        ("", "a/index.md"),
        ("b/c.html", "a/b/c.md"),
        ("b", "a/b.md"),
        ("README.md", "a/README.md"),
        ("c.pdf?v=2", "a/c.pdf?v=2.md"),
    ] {
        assert_eq!(named(path).as_bytes(), name.as_bytes());
    }
    assert!(named(&long).last().ends_with(b".md") && named(&long).last().len() <= 255);
}
