//! Whatever a document holds, its Markdown has no raw HTML and no link to a script.

#![no_main]

use lcc_markdown::{Format, Selectors, Source, extract};
use pulldown_cmark::{Event, Options, Parser, Tag};
use url::Url;

fn check(markdown: &str) {
    assert!(markdown.ends_with('\n') && !markdown.ends_with("\n\n"), "{markdown:?}");
    assert!(!markdown.trim().is_empty());
    for event in Parser::new_ext(markdown, Options::ENABLE_TABLES) {
        match event {
            Event::Html(_) | Event::InlineHtml(_) => panic!("raw HTML in {markdown:?}"),
            Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                let runs = |url: Url| matches!(url.scheme(), "javascript" | "vbscript" | "data");
                assert!(!Url::parse(&dest_url).is_ok_and(runs), "a script in {markdown:?}");
            }
            _ => {}
        }
    }
}

/// The selectors on the first line of `input`, and the rest.
fn split_selectors(input: &[u8]) -> Option<(Selectors, &[u8])> {
    let (line, rest) = input.split_at(input.iter().position(|byte| *byte == b'\n')?);
    Some((Selectors::parse(Some(str::from_utf8(line).ok()?), None).ok()?, rest))
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((choice, bytes)) = input.split_first() else { return };
    let format =
        [Format::Html, Format::Plain, Format::Markdown, Format::Html][usize::from(choice % 4)];
    let selected = if choice % 4 == 3 { split_selectors(bytes) } else { None };
    let (selectors, bytes) = selected.unwrap_or((Selectors::default(), bytes));
    let url = Url::parse("https://example.org/a/b").ok().filter(|_| choice & 4 == 0);
    let source = Source { bytes, format, url: url.as_ref(), charset: None, language: None };
    if let Ok(page) = extract(&source, &selectors) {
        check(&page.markdown);
        assert!(page.title.is_none_or(|title| title.len() <= 1000 && !title.contains('\n')));
    }
});
