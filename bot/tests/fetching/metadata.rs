//! What the header fields say: validators, types, `Retry-After` and `noindex`.

use std::time::Duration;

use lcc_bot::{Failure, Freshness, Request, Response, Validators};

use crate::site::*;

const DATE: &str = "Date: Sat, 05 Oct 2002 14:30:00 GMT";
const EARLIER: &str = "Last-Modified: Saturday, 05-Oct-02 14:29:59 GMT";

#[tokio::test]
async fn retry_after_is_read_as_seconds_or_as_a_date_on_the_sites_clock() {
    for (status, value, seconds) in [
        (429, "120", Some(120)),
        (503, "Sat, 05 Oct 2002 14:32:00 GMT", Some(120)),
        (503, "Sat, 05 Oct 2002 14:00:00 GMT", Some(0)),
        (429, "99999999999999999999999", Some(365 * 86_400)),
        (500, "NaN", None),
    ] {
        let refusal = reply(status, &[DATE, &format!("Retry-After: {value}")], "");
        let expected = Failure::Status { status, retry_after: seconds.map(Duration::from_secs) };
        assert_eq!(fetch(config(), refusal).await.unwrap_err(), expected);
    }
}

#[tokio::test]
async fn validators_are_sent_back_exactly_as_received() {
    for etag in [r#""x-gzip""#, r#"W/"x""#, "unquoted"] {
        let first = reply(200, &[DATE, EARLIER, &format!("ETag: {etag}")], "a");
        let (bot, site) = (bot(), Site::start([first, reply(304, &[], "")]).await);
        let page = page(&bot, &site.request("/a")).await.unwrap();
        assert_eq!(page.modified.unwrap().to_string(), "2002-10-05T14:29:59Z");

        let freshness = Freshness::Revalidate(page.validators);
        let again = bot.fetch(&Request { freshness, ..site.request("/a") }).await;
        assert!(matches!(again.result, Ok(Response::NotModified { noindex: false, .. })));
        let head = &site.heads()[1];
        assert!(head.contains(&format!("If-None-Match: {etag}\r\n")), "{head}");
        assert!(head.contains(&EARLIER.replace("Last-Modified", "If-Modified-Since")), "{head}");
    }
}

#[tokio::test]
async fn validators_of_a_page_modified_this_second_are_dropped() {
    let fresh = reply(200, &[DATE, &DATE.replace("Date", "Last-Modified"), "ETag: \"x\""], "a");
    assert_eq!(fetch(config(), fresh).await.unwrap().validators, Validators::default());
}

#[tokio::test]
async fn a_reload_passes_caches_and_takes_only_a_whole_page() {
    let site = Site::start([reply(304, &[], ""), reply(206, &[], "part")]).await;
    let request = Request { freshness: Freshness::Reload, ..site.request("/a") };
    for _ in 0..2 {
        assert!(matches!(page(&bot(), &request).await, Err(Failure::Broken(_))));
    }
    assert!(site.heads()[0].contains("Cache-Control: no-cache\r\n"));
}

#[tokio::test]
async fn the_head_of_the_last_response_is_kept_without_cookies_and_hop_by_hop_fields() {
    let fields = ["X-B: é", "Set-Cookie: a=b", "Link: <1>", "X-Hop: 1", "Link: <2>"];
    let last = reply(203, &[&fields[..], &["Connection: x-hop"]].concat(), "b");
    let site = Site::start([redirect("/b"), last]).await;
    let head = page(&bot(), &site.request("/a")).await.unwrap().response.unwrap();
    assert_eq!((head.status, head.final_url), (203, Some(site.url("/b"))));
    let kept: Vec<_> = head.headers.iter().filter(|(name, _)| *name != "content-length").collect();
    assert_eq!(kept, [("x-b", "é".as_bytes()), ("link", b"<1>"), ("link", b"<2>")]);

    let direct = page(&bot(), &site.request("/b")).await.unwrap().response.unwrap();
    assert_eq!(direct.final_url, None);
}

#[tokio::test]
async fn a_missing_type_is_guessed() {
    for (path, body, mime) in [
        ("/a.css?b.png", "p {}", "text/css"),
        ("/a.php", "\n<!DOCTYPE HTML>", "text/html"),
        ("/a", "words", "text/plain"),
        ("/a", "\0\x01", "application/octet-stream"),
    ] {
        let page = page(&bot(), &Site::start([ok(body)]).await.request(path)).await.unwrap();
        assert_eq!(page.content_type.mime.as_str(), mime, "{path}");
    }
}

#[tokio::test]
async fn the_charset_is_kept_and_the_bytes_untouched() {
    let latin = reply(200, &["Content-Type: Text/HTML; charset=ISO-8859-1"], b"\xe9");
    let page = fetch(config(), latin).await.unwrap();
    assert_eq!(page.content_type, "text/html;charset=iso-8859-1".parse().unwrap());
    assert_eq!(bytes(Ok(page)), b"\xe9");
}

#[tokio::test]
async fn noindex_comes_from_the_header_or_an_html_head() {
    let tag = "<head><meta name=robots content=noindex>";
    for (field, body, noindex) in [
        ("X-Robots-Tag: noindex", "", true),
        ("Content-Type: text/html", tag, true),
        ("Content-Type: text/plain", tag, false),
    ] {
        assert_eq!(fetch(config(), reply(200, &[field], body)).await.unwrap().noindex, noindex);
    }
}
