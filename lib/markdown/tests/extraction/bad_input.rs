//! No document overflows the stack, or takes time or memory without bound.
//! The tests run on threads with 2 MiB of stack.

use lcc_markdown::{Format, NoText, Selectors, extract};

use crate::{extracted, markdown, source};

fn refusal(html: impl AsRef<[u8]>) -> NoText {
    extracted(Format::Html, html).map(drop).unwrap_err()
}

const NESTING: [&str; 9] = [
    "<div>",
    "<b>",
    "<span>",
    "<blockquote>",
    "<ul><li>",
    "<table><tr><td>",
    "<svg>",
    "<template>",
    "<a><div>",
];

#[test]
fn deep_nesting_is_refused() {
    for tags in NESTING {
        let refusal = refusal(tags.repeat(100_000) + "a");
        assert_eq!(refusal, NoText::TooDeep { limit: 512 }, "from {tags}");
    }
    let quotes = extracted(Format::Markdown, ">".repeat(100_000) + "a");
    assert_eq!(quotes, Err(NoText::TooDeep { limit: 512 }));
}

#[test]
fn nesting_up_to_the_limit_fits_on_the_stack() {
    for tags in [
        "<div>",
        "<b>",
        "<code>",
        "<blockquote>",
        "<ul><li>",
        "<table><tr><td>",
        "<pre>",
        "<dl><dt>",
    ] {
        let levels = tags.matches('<').count() + usize::from(tags.starts_with("<table"));
        assert!(markdown(tags.repeat(508 / levels) + "word").contains("word"), "from {tags}");
    }
}

#[test]
fn formatting_that_is_never_closed_does_not_pile_up() {
    assert_eq!(markdown("<p><font size=2>a".repeat(2000)).lines().count(), 3999);
}

#[test]
fn a_tag_may_have_any_number_of_attributes() {
    let attributes: String = (0..200_000).map(|number| format!(" attribute{number}=a")).collect();
    assert_eq!(markdown(format!("<p{attributes}>a")), "a");
}

#[test]
fn an_element_that_the_parser_repeats_is_paid_for() {
    let html = format!("<p><b class='{}'>{}", "a ".repeat(500_000), "<p>b".repeat(100_000));
    assert_eq!(refusal(html), NoText::Tangled);
}

#[test]
fn too_many_nodes_are_refused() {
    let html = format!("<br{}>", " a".repeat(250)).repeat(8000);
    assert_eq!(refusal(html), NoText::TooMuchMarkup { limit: 2_000_000 });
    let marks = extracted(Format::Markdown, "*a* ".repeat(600_000));
    assert_eq!(marks, Err(NoText::TooMuchMarkup { limit: 1_000_000 }));
}

#[test]
fn a_cell_spans_only_so_far() {
    let html = "<table><tr><td colspan=4000000000 rowspan=4000000000>a<td>b<tr><td>c";
    assert!(markdown(html).len() < 2000);
}

#[test]
fn a_long_base_is_not_repeated_without_end() {
    let page =
        |base| format!("<base href=/{}/>{}", "a".repeat(base), "<a href=b>c</a> ".repeat(5000));
    assert_eq!(refusal(page(8000)), NoText::TooMuchMarkdown { limit: 32 << 20 });
    assert_eq!(markdown(page(1 << 20)), ["c"; 5000].join(" "));
}

#[test]
fn binary_bytes_are_no_text() {
    let noise: Vec<_> =
        (0..4000u32).map(|at| (at.wrapping_mul(2_654_435_761) >> 24) as u8).collect();
    for format in [Format::Html, Format::Plain, Format::Markdown] {
        assert_eq!(extracted(format, &noise), Err(NoText::Binary));
        assert_eq!(extracted(format, b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0"), Err(NoText::Binary));
    }
    assert_eq!(markdown("a\0b\u{1b}c"), "abc");
}

#[test]
fn a_selector_does_not_backtrack() {
    let selectors = Selectors::parse(Some(&format!("p {}", "div ".repeat(90))), None).unwrap();
    let page = "<div>".repeat(500);
    let result = extract(&source(Format::Html, page.as_bytes()), &selectors);
    assert!(matches!(result, Err(NoText::NothingSelected(_))));
}
