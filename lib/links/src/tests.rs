use lcc_model::{Sha256, WebUrl};

use crate::{Outline, Served, alias, not_found};

const SITE: &str = "http://a.example/";

fn with<T>(mime: &str, bytes: &[u8], read: impl FnOnce(&Served) -> T) -> T {
    let (url, mime) = (format!("{SITE}docs/page.html").parse().unwrap(), mime.parse().unwrap());
    read(&Served { url: &url, mime: &mime, charset: None, bytes })
}

fn outline(html: &str) -> Outline {
    with("text/html", html.as_bytes(), |served| Outline::of(served, true))
}

fn paths(urls: &[WebUrl]) -> Vec<&str> {
    urls.iter().map(|url| url.as_str().trim_start_matches(SITE)).collect()
}

#[test]
fn links_are_resolved_and_lose_what_only_says_who_is_asking() {
    let html = r##"<A HREF=a.html#top>a</A> <a href="a.html#end"></a> <a href="#here"></a>
        <a href="/b?utm_source=x&amp;id=3&PHPSESSID=f00"></a> <a href="c;jsessionid=1F?sid=9f3a"></a>
        <a href="d?sid=12&s=0123456789abcdef0123456789abcdef" href="second"></a> <a href="mailto:a@a.example"></a> <area href=map>
        <iframe src="frame.html"><a href="inside"></a></iframe> <link rel="next" href="2.html">"##;
    let expected = [
        "docs/a.html",
        "b?id=3",
        "docs/c",
        "docs/d?sid=12",
        "docs/map",
        "docs/frame.html",
        "docs/2.html",
    ];
    assert_eq!(paths(&outline(html).links), expected);
    assert_eq!(paths(&outline("<a href=x></a><base href=/v2/><base href=/v3/>").links), ["v2/x"]);
}

#[test]
fn what_is_no_link_or_must_not_be_followed_is_left_out() {
    let html = r#"<!-- <a href=1> --> <script>"<a href=2>"</script> <textarea><a href=3></textarea>
        <template><a href=4></template> <a rel="ugc NoFollow" href=5></a> <noscript><a href=6></noscript>"#;
    assert_eq!(paths(&outline(html).links), ["docs/6"]);
    for (name, content, links) in
        [("robots", "index, nofollow", 0), ("LCC", "none", 0), ("otherbot", "nofollow", 1)]
    {
        let found =
            outline(&format!("<a href=x></a><img src=y><meta name={name} content='{content}'>"));
        assert_eq!((found.links.len(), found.assets.len()), (links, 1), "{name}");
    }
}

#[test]
fn a_page_in_another_charset_has_the_same_links() {
    let utf16: Vec<u8> = "\u{feff}<a href=é>".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [&b"<meta charset=latin1><a href=\xe9>"[..], &utf16, "<a href=é>".as_bytes()] {
        assert_eq!(
            paths(&with("text/html", bytes, |served| Outline::of(served, true)).links),
            ["docs/%C3%A9"]
        );
    }
}

#[test]
fn assets_and_feeds_are_told_from_links() {
    let found = outline(
        r#"<link rel="shortcut icon" href=i.ico> <script src=s.js></script>
        <link rel=alternate type="application/rss+xml" href=/feed>
        <link rel=alternate type="application/rss+xml" title="Post Comments Feed" href=/post/feed>
        <link rel=alternate type="application/json" href=/api>
        <img src=a.png srcset="b.png 2x, c.png 3x"> <p style="background: url( d.png )">
        <style>@import "e.css"; /* url(no.png) */ a { b: url('f(1).png') }</style>"#,
    );
    let assets = ["i.ico", "s.js", "b.png", "c.png", "a.png", "d.png", "e.css", "f(1).png"];
    assert_eq!(paths(&found.assets), assets.map(|name| format!("docs/{name}")));
    assert_eq!((paths(&found.feeds), found.links.len()), (vec!["feed"], 0));
    assert_eq!(
        paths(&with("text/css", b"a{b:url(../x.woff)}", |served| Outline::of(served, true)).assets),
        ["x.woff"]
    );
}

#[test]
fn a_page_stands_for_its_canonical_url_or_the_target_of_a_prompt_refresh() {
    for (html, expected) in [
        ("<link rel=canonical href='/real?utm_medium=x'>", Some("real")),
        ("<link rel=canonical href=page.html>", None),
        ("<body><link rel=canonical href=/forged>", None),
        ("<meta http-equiv=Refresh content=\"0; URL='new.html'\">", Some("docs/new.html")),
        ("<body><meta http-equiv=refresh content='3;/new?a=b'>", Some("new?a=b")),
        ("<meta http-equiv=refresh content='1800; url=/logout'>", None),
        ("<meta http-equiv=refresh content=5>", None),
        ("<noscript><meta http-equiv=refresh content='0; url=/nojs'></noscript>", None),
    ] {
        let named = with("text/html", html.as_bytes(), alias);
        assert_eq!(paths(named.as_slice()).pop(), expected, "{html}");
    }
}

#[test]
fn only_what_is_shown_counts_as_text() {
    let text = |html| outline(html).text;
    assert_eq!(text("<p id=1>fee 10<script>1</script>"), text("<p id=2>fee 10<script>2</script>"));
    assert_ne!(text("<p>fee 10"), text("<p>fee 11"));
    assert_eq!(
        text("<aside><nav>a</nav>1</aside>fee<footer>1</footer>"),
        text("<aside>2</aside>fee")
    );
    assert_eq!(text("<div>1</div><main>fee<nav>1</nav></main>1"), text("<main>fee</main>2"));
    assert_ne!(text("<nav>menu<main>fee 10"), text("<nav>menu<main>fee 11"));
    let shell = "<title>Shop</title><div id=app>Loading…</div><noscript>You need JavaScript to run this app.</noscript>";
    assert!(outline(&format!("{shell}<script src=app.js></script>")).needs_scripts);
    assert!(!outline(shell).needs_scripts);
    assert!(!outline("<p>Three whole words<script></script>").needs_scripts);
}

#[test]
fn a_not_found_page_is_known_again_with_another_url_and_time_in_it() {
    let is_same = |learnt: &str, page: &str| {
        let hash = |html: &str| Sha256::of(html.as_bytes());
        let known =
            with("text/html", learnt.as_bytes(), |it| not_found::learn(it, hash(learnt), "probe"));
        with("text/html", page.as_bytes(), |it| not_found::is_same(&known, it, hash(page)))
    };
    let sorry = "<title>Shop</title><nav>Hats Shoes</nav><p>Sorry, no /probe here. 10:01";
    assert!(is_same(sorry, &sorry.replace("probe", "a/b.html").replace("01", "59")));
    assert!(!is_same(sorry, "<title>Shop</title><nav>Hats Shoes</nav><p>Red hats cost 10 now"));
    assert!(is_same("<title>Not Found</title>Try hats", "<title>Not Found</title>Try our shoes"));
    assert!(!is_same(
        "<title>My shop</title><h1>Photos<img src=1>",
        "<title>My shop</title><h1>Photos<img src=2>"
    ));
}

#[test]
fn a_page_cannot_make_much_of_little() {
    let links = String::from_iter((0..60_000).map(|number| format!("<a href={number}>")));
    assert_eq!(outline(&links).links.len(), 50_000);
    assert!(outline(&format!("<base href=/{}/>{links}", "a".repeat(2000))).links.len() < 5000);
}
