//! Text stays text, as a reader of CommonMark finds.

use lcc_markdown::{Format, Selectors, extract};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use pulldown_cmark::{Event, Options, Parser, Tag};

use crate::{extracted, markdown, source};

#[rustfmt::skip]
const PIECES: &[&str] = &[
    " ", " ", " ", "a", "b", "é", "1", "1.", "2)", "*", "**", "_", "__", "`", "```", "~", "~~", "#",
    "-", "+", "=", "---", ">", "<", "<b>", "</b>", "<!--", "&", "&amp;", "&#35;", ";", "[", "]", "(",
    ")", "](", "]:", "[x]", "[^", "!", "\\", "|", ":", "{", "}", "{#a}", "@", "<1@b.c>", "\"", "“",
    "<http://a>", "javascript:",
];

/// The blocks that the text is put in, and the elements around its parts.
const BLOCKS: [&str; 6] = ["<p>", "<h2>", "<h2 id=z>", "<li>", "<blockquote>", "<table><tr><th>"];
const PHRASES: [&str; 7] = ["span", "span", "b", "i", "code", "a href=/z", "br"];

fn text() -> impl Strategy<Value = String> {
    prop::collection::vec(select(PIECES), 1..6).prop_map(|pieces| pieces.concat())
}

fn events(markdown: &str) -> Parser<'_> {
    let options = Options::ENABLE_TABLES
        | Options::ENABLE_STRIKETHROUGH
        | Options::ENABLE_TASKLISTS
        | Options::ENABLE_FOOTNOTES
        | Options::ENABLE_HEADING_ATTRIBUTES;
    Parser::new_ext(markdown, options)
}

/// The text that a reader sees, without white space. Markup made from text would take from it.
fn shown(markdown: &str) -> String {
    let texts = events(markdown).filter_map(|event| match event {
        Event::Text(text) | Event::Code(text) => Some(text.into_string()),
        _ => None,
    });
    squeezed(&texts.collect::<String>())
}

fn squeezed(text: &str) -> String {
    text.split_whitespace().collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_pages_text_reads_back_as_it_was(
        block in select(&BLOCKS[..]),
        parts in prop::collection::vec((select(&PHRASES[..]), select(&PHRASES[..]), text()), 1..5),
    ) {
        let mut html = block.to_owned();
        for (outer, inner, text) in &parts {
            let text = text.replace('&', "&amp;").replace('<', "&lt;");
            html += &format!("<{outer}><{inner}>{text}</{inner}></{outer}>");
        }
        let everything = Selectors::parse(Some("body"), None).unwrap();
        let page = extract(&source(Format::Html, html.as_bytes()), &everything);
        let markdown = page.map(|page| page.markdown).unwrap_or_default();
        let text: String = parts.into_iter().map(|(_, _, text)| text).collect();
        prop_assert_eq!(shown(&markdown), squeezed(&text), "{}", markdown);
    }

    #[test]
    fn plain_text_reads_back_as_it_was(lines in prop::collection::vec(text(), 1..5)) {
        let text = lines.join("\n");
        let markdown = extracted(Format::Plain, &text).map(|page| page.markdown).unwrap_or_default();
        prop_assert_eq!(shown(&markdown), squeezed(&text), "{}", markdown);
    }

    #[test]
    fn provided_markdown_has_no_html_and_no_script(lines in prop::collection::vec(text(), 1..8)) {
        let page = extracted(Format::Markdown, lines.join("\n").replace("é", "[a](javascript:b)"));
        let markdown = page.map(|page| page.markdown).unwrap_or_default();
        for event in events(&markdown) {
            match event {
                Event::Html(_) | Event::InlineHtml(_) => prop_assert!(false, "{}", markdown),
                Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) => {
                    prop_assert!(!dest_url.starts_with("javascript:"), "{}", markdown);
                }
                _ => {}
            }
        }
    }
}

#[test]
fn ordinary_text_is_not_escaped() {
    for text in [
        "pg_stat_activity",
        "3.5",
        "a < b > c",
        "2 * 3",
        "AT&T",
        "C:\\dir",
        "a[1] (b)",
        "#1",
        "-1",
        "~5",
        "_exit",
        "a | b",
    ] {
        assert_eq!(markdown(text), text);
    }
}

#[test]
fn text_cannot_imitate_an_anchor() {
    assert_eq!(markdown("<h2>Fees {#fees}</h2>"), "## Fees {\\#fees\\}");
}
