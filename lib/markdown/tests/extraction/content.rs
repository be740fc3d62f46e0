//! The main content is kept, and the furniture is not.

use lcc_markdown::{Format, NoText};

use crate::{PROSE, assert_renders, extracted, markdown};

const FURNITURE: [&str; 12] = [
    "<nav><a href=/>Home</a></nav>",
    "<header><a href=/>Acme</a></header>",
    "<footer>All rights reserved</footer>",
    "<aside><h3>Popular</h3><a href=/a>A post</a></aside>",
    "<div id=cookie-banner><p>We use cookies to give you the best experience on this site of ours.</div>",
    "<div class=siteFooter>Acme Ltd</div>",
    "<div role=navigation>Next</div>",
    "<div><a href=/a>Products</a> <a href=/b>Prices</a></div>",
    "<form><label>Mail</label><input><button>Send</button></form>",
    "<p hidden>Secret</p><p style='DISPLAY: none'>Secret</p>",
    "<script>track()</script><style>p {}</style><template>Later</template>",
    "<noscript>Please turn scripts on</noscript>",
];

#[test]
fn furniture_goes_with_or_without_a_landmark() {
    for (furniture, tag) in FURNITURE.iter().flat_map(|it| [(it, "main"), (it, "div")]) {
        let html = format!("{furniture}<{tag}><h1>Fees</h1><p>{PROSE}</{tag}>{furniture}");
        assert_eq!(markdown(&html), format!("# Fees\n\n{PROSE}"), "from {html}");
    }
}

#[test]
fn a_page_with_little_prose_keeps_its_content() {
    let furniture = FURNITURE[..7].concat();
    for content in [
        "<p>Hello",
        "<h1>Links</h1><ul><li><a href=/a>One</a><li><a href=/b>Two</a></ul>",
        "<table><tr><th>Code<th>Meaning<tr><td>404<td>Not found</table>",
        "<h1>open</h1><pre>open(path)</pre><dl><dt>path<dd>A file</dl>",
    ] {
        assert_eq!(markdown(format!("{furniture}<div>{content}</div>")), markdown(content));
        assert_eq!(markdown(format!("{furniture}<main>{content}</main>")), markdown(content));
    }
}

#[test]
fn large_furniture_does_not_outweigh_a_small_page() {
    let links = "<a href=/a>Another page</a>".repeat(500);
    let notice = format!("<p>{PROSE}").repeat(50);
    for html in [
        format!("<nav>{links}</nav><h1>Hello</h1>"),
        format!("<div class=menu>{links}</div><h1>Hello</h1>"),
        format!("<div id=consent>{notice}</div><main><h1>Hello</h1></main>"),
    ] {
        assert_eq!(markdown(html), "# Hello");
    }
}

#[test]
fn a_short_line_stays_beside_a_long_text() {
    let page =
        format!("<h1>Lamp</h1><div>€20</div><div>{}</div>", format!("<p>{PROSE}").repeat(50));
    assert!(markdown(&page).contains("€20"));
    assert!(markdown(format!("<main>{page}</main>")).contains("€20"));
}

#[test]
fn a_column_of_links_in_a_layout_table_is_a_menu() {
    let html = format!("<table><tr><td><a href=/>Home</a><td><h1>Fees</h1><p>{PROSE}</table>");
    assert_eq!(markdown(html), format!("# Fees\n\n{PROSE}"));
}

#[test]
fn a_page_of_nothing_but_a_menu_keeps_it() {
    assert_renders(&[
        ("<nav><a href=/a>A</a></nav>", "[A](https://example.org/a)"),
        (
            "<main><h1>All</h1><nav><a href=/a>A</a></nav></main>",
            "# All\n\n[A](https://example.org/a)",
        ),
    ]);
}

#[test]
fn a_subject_that_sounds_like_furniture_stays() {
    for part in [
        "<section id=cookies><h2>What we store</h2><p>Kept</section>",
        "<div id=social-media><h2>Social media</h2><p>Kept</div>",
        "<p>Choose <span class=menu>Kept</span> there.",
        "<pre><span class=comments>Kept</span></pre>",
        "<aside class=warning>Kept</aside>",
        "<div role=tabpanel hidden>Kept</div>",
        "<table><tr><td class=author>Kept<td>1</table>",
        "<div class=share-price>Kept</div>",
        "<div class='alert banner'>Kept</div>",
        "<div class=cookie-recipe><ul><li>Kept</ul></div>",
        "<table class=social><tr><td>Kept<td>1</table>",
        &format!("<div class=related-work><h2>Kept</h2><p>{PROSE} <a href=/a>Ann</a></div>"),
        "<form><p>Kept<input type=number><button>Buy</button></form>",
        &format!("<article><p>{PROSE}<footer><p>Kept. {PROSE}</footer></article>"),
        "<button aria-controls=a>Why?</button><div id=a hidden>Kept</div>",
        "<button aria-controls=a>Kept?</button><div id=a hidden>Yes</div>",
    ] {
        let text = markdown(format!("<main><h1>Policy</h1><p>{PROSE}</p>{part}</main>"));
        assert!(text.contains("Kept"), "{part} gave {text}");
    }
}

#[test]
fn such_a_subject_needs_no_landmark() {
    for part in ["<aside class=warning>Kept</aside>", "<div class=menu><h2>Lunch</h2><p>Kept</div>"]
    {
        let text = markdown(format!("<h1>Inn</h1><p>{PROSE}</p>{part}"));
        assert!(text.contains("Kept"), "{part} gave {text}");
    }
}

#[test]
fn a_title_before_the_landmark_stays_and_a_logo_does_not() {
    let page =
        |title| markdown(format!("<header><h1>{title}</h1></header><main><p>{PROSE}</main>"));
    assert_eq!(page("Fees"), format!("# Fees\n\n{PROSE}"));
    assert_eq!(page("<a href=/>Acme</a>"), PROSE);
}

#[test]
fn a_short_section_stays_beside_a_long_one() {
    let long = format!("<p>{PROSE}").repeat(50);
    let html =
        format!("<section><h2>Long</h2>{long}</section><section><h2>Short</h2>Kept</section>");
    assert!(markdown(html).ends_with("## Short\n\nKept"));
}

#[test]
fn a_wrapper_is_not_judged_by_its_name() {
    let prose = format!("<p>{PROSE}").repeat(20);
    for wrapper in ["form", "div class=sidebar-left", "header", "noscript", "div hidden"] {
        assert_eq!(markdown(format!("<body><nav>Menu</nav><{wrapper}>{prose}")), markdown(&prose));
    }
}

#[test]
fn a_page_that_only_runs_scripts_has_no_text() {
    let html = "<title>App</title><noscript>Turn scripts on</noscript><script>run()</script>";
    assert_eq!(extracted(Format::Html, html), Err(NoText::Empty));
}
