//! Each element has its Markdown.

use lcc_markdown::{Format, Selectors, Source, extract};

use crate::{assert_renders, extracted, markdown, source};

#[test]
fn a_heading_has_its_anchor_wherever_the_page_puts_it() {
    for html in [
        "<h2 id=fees>Fees</h2>",
        "<h2><a name=fees></a>Fees</h2>",
        "<h2><span id=fees>Fees</span></h2>",
        "<a id=fees></a>\n<h2>Fees</h2>",
        "<section id=fees><span id=old></span><h2>Fees</h2></section>",
        "<div class=sect1 id=fees><div><div><h2>Fees</h2></div></div></div>",
        "<h2>Fees<a class=headerlink href=#fees>¶</a></h2>",
        "<h2 id=fees><a href=#fees>§</a>Fees</h2>",
        "<h2 id=fees><a href=#fees>Fees</a></h2>",
    ] {
        assert_eq!(markdown(html), "## Fees {#fees}", "from {html}");
    }
}

#[test]
fn a_heading_takes_no_anchor_that_is_not_its_own() {
    assert_renders(&[
        ("<div id=main-content><h1>Fees</h1></div>", "# Fees"),
        ("<section id=a><h2>A</h2><h3>B</h3></section>", "## A {#a}\n\n### B"),
        ("<h1>A <button id=copy>Copy</button></h1>", "# A"),
        ("<h2 id='a b}'>A</h2>", "## A {#a%20b%7D}"),
    ]);
}

#[test]
fn lists_nest_and_keep_their_numbers() {
    assert_renders(&[
        ("<ul><li>a<ul><li>b<li>c</ul><li>d</ul>", "- a\n  - b\n  - c\n- d"),
        ("<ul><li>a</li><ul><li>b</ul></ul>", "- a\n  - b"),
        ("<ol start=9><li>a<li><p>b<p>c</ol>", "9. a\n10. b\n\n    c"),
        ("<ol><li>a<pre>x\n\ny</pre></ol>", "1. a\n\n   ```\n   x\n\n   y\n   ```"),
        ("<ol reversed><li>a<li>b</ol>", "2. a\n1. b"),
        ("<ol><li>a<li value=7>b<li>c</ol>", "1. a\n7. b\n8. c"),
        ("<ul><li><input type=checkbox disabled checked>a</ul>", "- ☑ a"),
        ("<dl><dt>Term<dd>Meaning</dl>", "**Term**\n\nMeaning"),
        ("<blockquote><p>a<p>b<footer>Ann</footer></blockquote>", "> a\n>\n> b\n>\n> Ann"),
    ]);
}

#[test]
fn a_table_keeps_its_columns() {
    assert_renders(&[
        (
            "<table><caption>Fees<tr><th>a<th>b<th>c<tr><td colspan=2>x|y<td rowspan=2>z<tr><td>1<td></table>",
            "Fees\n\n| a | b | c |\n| --- | --- | --- |\n| x\\|y | | z |\n| 1 | | z |",
        ),
        (
            "<table><tr><td rowspan=2>a<td>b<br>c<tr><td><code>d|e</code></table>",
            "| | |\n| --- | --- |\n| a | b c |\n| a | `d\\|e` |",
        ),
        (
            "<table><tr><th>a<tr><td><ul><li>b<li>c</ul><tr><td><svg aria-label=Yes></svg></table>",
            "| a |\n| --- |\n| • b • c |\n| Yes |",
        ),
    ]);
}

#[test]
fn layout_and_code_come_out_of_a_table() {
    assert_renders(&[
        ("<table><tr><td><h1>A</h1><p>b<td>c</table>", "# A\n\nb\n\nc"),
        (
            "<table><tr><th>a<th>b<tr><td>c<td>d<tr><td>e<td><pre>f\n g</pre></table>",
            "| a | b |\n| --- | --- |\n| c | d |\n\ne\n\n```\nf\n g\n```",
        ),
    ]);
}

#[test]
fn code_keeps_its_language_and_loses_its_line_numbers() {
    for html in [
        "<pre><code class=language-rust>let a;</code></pre>",
        "<div class='highlight-rust notranslate'><div class=highlight><pre>let a;\n</pre></div></div>",
        "<pre class='rust rust-example-rendered'><code>let a;</code></pre>",
        "<pre data-lang=rust><span class=linenos>1</span>let a;</pre>",
        "<div class=language-rust><table><tr><td class=linenos><pre>1</pre><td><pre>let a;</pre></table></div>",
    ] {
        assert_eq!(markdown(html), "```rust\nlet a;\n```", "from {html}");
    }
}

#[test]
fn delimiters_are_longer_than_any_in_the_code() {
    assert_renders(&[
        ("<pre>```\na<br>```</pre>", "````\n```\na\n```\n````"),
        ("<code>`a`</code>", "`` `a` ``"),
    ]);
}

#[test]
fn marks_inside_a_line_hug_their_text() {
    assert_renders(&[
        ("a<b> b </b>c <i>d</i>, <code> e </code>", "a **b** c *d*, `e`"),
        ("<code>a b</code> <code>c</code>", "`a b` `c`"),
        ("10<sup>2</sup> 1<sup>st</sup>", "10^2 1st"),
        ("<span>Price</span><span>10</span> <span>W</span><span>ord</span>", "Price 10 Word"),
        ("un<b>believ</b>able", "unbelievable"),
        ("a<br>b<br><br>c<hr>d", "a  \nb\n\nc\n\n---\n\nd"),
        ("<del>€20</del><ins>€15</ins>, <s>~3</s>.", "~~€20~~ €15, ~~\\~3~~."),
        ("<math><mfrac><mi>a</mi><msup><mi>b</mi><mn>2</mn></msup></mfrac></math>", "a/(b^2)"),
        ("<math alttext='x^2'><mi>x</mi></math>", "`x^2`"),
    ]);
}

#[test]
fn links_and_images_are_absolute() {
    assert_renders(&[
        ("<a href=../a>b</a>", "[b](https://example.org/a)"),
        ("<base href=/x/><a href='a(1'>b</a>", "[b](https://example.org/x/a\\(1)"),
        ("<img src=a.png alt='A cat'><img src=b.png>", "![A cat](https://example.org/docs/a.png)"),
        (
            "<iframe src=/v title=Tour></iframe><iframe src=/ad></iframe>",
            "[Tour](https://example.org/v)",
        ),
        ("<img src='data:image/png,x' alt=Dot>", "![Dot]()"),
    ]);
}

#[test]
fn without_a_url_relative_links_stay() {
    let page = source(Format::Html, b"<a href='../a b?utm_source=x'>c</a>");
    assert_eq!(extract(&page, &Selectors::default()).unwrap().markdown, "[c](../a%20b)\n");
}

#[test]
fn a_script_is_no_link_however_it_is_spelt() {
    for href in [
        "javascript:a()",
        " JaVa\tScript:a()",
        "&#106;avascript&colon;a",
        "\u{1}vbscript:a",
        "data:text/html,a",
    ] {
        assert_eq!(markdown(format!("<a href='{href}'>b</a>")), "b", "from {href}");
    }
    assert!(!markdown("<base href='javascript://a/'><a href=b>c</a>").contains("javascript"));
}

#[test]
fn xhtml_may_close_a_script_in_its_start_tag() {
    for start in ["<?xml version='1.0'?><html>", "<html xmlns='http://www.w3.org/1999/xhtml'>"] {
        assert_eq!(markdown(format!("{start}<script src='a'/><p>b<br/>c</p></html>")), "b  \nc");
    }
}

#[test]
fn the_page_names_its_title_and_language() {
    let page = extracted(Format::Html, "<html lang=pt_br><title> A\n&amp; b </title>c").unwrap();
    assert_eq!((page.title.unwrap(), page.language.unwrap()), ("A & b".into(), "pt-BR".into()));

    let html = b"<svg><title>Icon</title></svg><h1>Fees</h1>";
    let page = Source { language: Some("de, en"), ..source(Format::Html, html) };
    let page = extract(&page, &Selectors::default()).unwrap();
    assert_eq!((page.title.unwrap(), page.language.unwrap()), ("Fees".into(), "de".into()));

    let long = extracted(Format::Html, format!("<title>{}</title>a", "é".repeat(900))).unwrap();
    assert_eq!(long.title.unwrap().len(), 1000);
}
