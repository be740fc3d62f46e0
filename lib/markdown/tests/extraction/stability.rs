//! Equal content gives equal Markdown, and an edit does not.

use crate::{PROSE, markdown};

/// The Markdown of a page with `part`, once with each of `values` in place of `@@`.
fn both(part: &str, values: [&str; 2]) -> [String; 2] {
    values
        .map(|value| markdown(format!("<main><p>{PROSE}</p>{}</main>", part.replace("@@", value))))
}

#[test]
fn a_rebuild_or_another_request_changes_nothing() {
    for part in [
        "<script nonce=@@>a('@@')</script><!-- build @@ --><input type=hidden value=@@>",
        "<p>Build @@",
        "<p>Commit @@",
        "<div id=build-stamp>Koottu @@</div>",
        "<a href='/a.pdf?v=@@'>a</a><a href='/a?token=@@@@'>a</a>",
        "<a href='/_next/image?url=%2Flogo.@@.png&w=64'>a</a>",
        "<p>© 2025 Acme. Built from commit @@",
        "<h2 id=tab-@@>Fees</h2><a href=#tab-@@>Fees</a>",
        "<img alt=Logo src=logo.@@.png><img alt=Logo src=logo-@@.png><img alt=Logo src='/logo?v=@@'>",
        "<img alt=Logo src='/resize?url=%2Flogo.@@.png&w=64'>",
        "<a href='/a?id=1&utm_source=@@&gclid=@@&fbclid=@@&_ga=@@'>a</a>",
        "<a href='/a;jsessionid=@@?PHPSESSID=@@#utm_medium=@@'>a</a>",
        "<a href='/a?X-Amz-Date=@@&X-Amz-Signature=@@'>a</a>",
        "<a href='/a?Expires=@@&Signature=@@&Key-Pair-Id=@@'>a</a>",
    ] {
        let [one, other] = both(part, ["3f9a1c07", "b82e44d1"]);
        assert_eq!(one, other, "from {part}");
    }
}

#[test]
fn a_bundlers_hash_may_have_a_dash_or_an_underscore() {
    for (part, values) in [
        ("<img alt=Logo src=/assets/my-logo-@@.png>", ["Bx_3kP9a", "C-zQ7wLm"]),
        ("<img alt=Logo src=/_astro/logo.@@.webp>", ["Bx3kP9aQ_Z1abcD", "C-zQ7wLm_2xKp"]),
    ] {
        let [one, other] = both(part, values);
        assert_eq!(one, other, "from {part}");
    }
}

#[test]
fn a_line_that_only_dates_the_page_is_dropped() {
    for stamp in [
        "Built on 2025-03-04T10:11:12Z",
        "Last updated: <time>March 4, 2025</time>",
        "This page was last edited on 4 March 2025, at 10:11 (UTC).",
        "Generated on Tue Mar 4 10:11:12 2025 by Doxygen 1.9",
        "Page generated in 0.021 seconds",
        "Updated 3 days ago",
        "Zuletzt aktualisiert am 4. März 2025",
        "Dernière mise à jour : 04/03/2025",
        "Última actualización: 4 de marzo de 2025",
        "© 2025",
    ] {
        assert_eq!(both("<p>@@", [stamp, ""]), [PROSE, PROSE]);
    }
}

#[test]
fn a_real_edit_is_seen() {
    for (part, values) in [
        ("<p>The fees were last updated on @@ May 2025.", ["3", "4"]),
        ("<p>Built by monks in @@", ["1850", "1851"]),
        ("<p>Built on 12 March @@", ["1889", "1890"]),
        ("<ul><li>Built: 1998-05-@@</ul>", ["01", "02"]),
        ("<img alt=Team src=team-@@.jpg>", ["JohnDoe2", "JaneRoe2"]),
        ("<img alt=Chart src=chart-@@.png>", ["Q1Sales2", "Q2Sales2"]),
        ("<a href='/terms.pdf?v=@@'>a</a>", ["2", "3"]),
        ("<p>The checksum is @@.", ["3f9a1c07", "b82e44d1"]),
        ("<table><tr><td>Guide<td>Updated 2025-03-@@</table>", ["03", "04"]),
        ("<a href='https://video.example/watch?v=@@'>a</a>", ["3f9a1c07", "b82e44d1"]),
        ("<a href='/commit/@@'>a</a>", ["3f9a1c07", "b82e44d1"]),
        ("<a href='/offers?expires=@@&sid=1'>a</a>", ["2025", "2026"]),
        ("<img alt=Chart src=chart-@@.png>", ["20250303", "20250304"]),
        ("<h2 id=@@>Hashes with SHA-256</h2>", ["sha256", "hashes"]),
    ] {
        let [one, other] = both(part, values);
        assert_ne!(one, other, "from {part}");
    }
}

#[test]
fn a_hidden_mail_address_is_written_out() {
    let hide = |key: u8| {
        let bytes = [key].into_iter().chain("a@b.org".bytes().map(|byte| byte ^ key));
        bytes.map(|byte| format!("{byte:02x}")).collect::<String>()
    };
    for link in [
        "<a href=/cdn-cgi/l/email-protection data-cfemail=@@>[email protected]</a>",
        "<a href=/cdn-cgi/l/email-protection#@@><span data-cfemail=@@>[email protected]</span></a>",
        "<a href='mailto:&amp;#97;&amp;#x40;%62.org'>a@b.org</a>",
    ] {
        let expected = format!("{PROSE}\n\n[a@b.org](mailto:a@b.org)");
        assert_eq!(both(link, [&hide(7), &hide(200)]), [expected.clone(), expected]);
    }
}
