//! Plain text, and a provider's own Markdown.

use lcc_markdown::{Format, NoText};

use crate::extracted;

#[track_caller]
fn assert_gives(format: Format, cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        assert_eq!(extracted(format, text).unwrap().markdown, *expected);
    }
}

#[test]
fn plain_text_keeps_its_lines_and_its_layout() {
    assert_gives(
        Format::Plain,
        &[
            ("  One\n  two\n\n\n# <b>three</b>", "One  \ntwo\n\n\\# \\<b>three\\</b>\n"),
            ("a    1\nbb   2\n", "```\na    1\nbb   2\n```\n"),
            ("a \x1b[1;32mb\x1b[0m", "a b\n"),
            ("if a:\n  b\n", "```\nif a:\n  b\n```\n"),
        ],
    );
    assert_eq!(extracted(Format::Plain, " \n\n"), Err(NoText::Empty));
}

#[test]
fn markdown_stays_as_it_was_written() {
    let text = "Fees\n====\n\n* __a__ [b](https://example.org/b 'c')[^1]\n\n~~~html\n<script>[a](b)\n~~~\n\n[^1]: Note\n";
    assert_gives(Format::Markdown, &[(text, text)]);
}

#[test]
fn its_links_become_absolute() {
    assert_gives(
        Format::Markdown,
        &[
            (
                "[![a](/a.png)](/b 'c')",
                "[![a](https://example.org/a.png)](https://example.org/b \"c\")\n",
            ),
            ("[a][b]\n\n[b]: /c?utm_source=d", "[a][b]\n\n[b]: https://example.org/c\n"),
        ],
    );
}

#[test]
fn nothing_in_it_runs() {
    assert_gives(
        Format::Markdown,
        &[
            ("[*a*](javascript&colon;b()) <javascript:c>", "*a*\n"),
            ("[a]\n\n[a]: javascript:b", "[a]\n\n[a]: <>\n"),
            ("<!-- 1 -->\n<script>\na()\n</script>\n\nb <img onload=c>", "b \\<img onload=c>\n"),
            ("<div onclick=c>\n[a](javascript:b)", "a\n"),
            ("a <<b>script>", "a \\<script>\n"),
        ],
    );
}

#[test]
fn its_tags_of_layout_are_dropped() {
    assert_gives(
        Format::Markdown,
        &[
            (
                "<details open><summary>A</summary>\n\nb<br/>2<sup>3</sup>\n</details>",
                "A\n\nb 2^3\n",
            ),
            ("Vec<u8>, a<b and c>d", "Vec\\<u8>, a\\<b and c>d\n"),
        ],
    );
}

#[test]
fn its_title_is_in_the_front_matter_or_the_first_heading() {
    let page = extracted(Format::Markdown, "---\ntitle: \"A: b\"\nlang: de\n---\n\n# C\n").unwrap();
    assert_eq!(page.markdown, "# C\n");
    assert_eq!((page.title.unwrap(), page.language.unwrap()), ("A: b".into(), "de".into()));

    let page = extracted(Format::Markdown, "a\n\n## The `b` *c* {#d}").unwrap();
    assert_eq!(page.title.unwrap(), "The b c");
}
