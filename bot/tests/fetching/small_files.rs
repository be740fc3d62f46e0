//! robots.txt and proof-of-control files.

use std::time::Duration;

use lcc_bot::Failure;

use crate::bodies::{encoded, gzip};
use crate::site::*;

const BARRED: &str = "User-agent: *\nDisallow: /\n";

async fn robots_allow(replies: impl Into<Vec<Reply>>) -> Option<bool> {
    let url = Site::start(replies).await.url("/a");
    bot().robots(&url.origin()).await.ok().map(|robots| robots.allows(&url))
}

#[tokio::test]
async fn the_status_of_robots_txt_decides_whether_it_applies() {
    for (status, allowed) in
        [(200, Some(false)), (403, Some(true)), (404, Some(true)), (429, None), (500, None)]
    {
        assert_eq!(robots_allow([reply(status, &[], BARRED)]).await, allowed, "{status}");
    }
}

#[tokio::test]
async fn robots_txt_may_be_five_redirects_away_on_another_site() {
    let other = Site::start([ok(BARRED)]).await;
    for (hops, allowed) in [(5, false), (6, true)] {
        let mut replies = vec![redirect("deeper/"); hops - 1];
        replies.push(redirect(other.url("/rules")));
        assert_eq!(robots_allow(replies).await, Some(allowed));
    }
}

#[tokio::test]
async fn the_start_of_an_endless_robots_txt_applies() {
    let endless = Reply::Endless(BARRED.repeat(5000).into(), Duration::ZERO);
    assert_eq!(robots_allow([endless]).await, Some(false));
}

#[tokio::test]
async fn a_probe_returns_the_decoded_start_of_any_answer() {
    let long = b"abc".repeat(100_000);
    for (answer, status) in [(reply(404, &[], &long), 404), (encoded("gzip", &gzip(&long)), 200)] {
        let site = Site::start([redirect("/b"), answer]).await;
        let probe = bot().probe(&site.url("/a"), 4, |_| true).await.unwrap();
        assert_eq!((probe.url, probe.status, probe.body), (site.url("/b"), status, b"abca".into()));
        assert!(site.heads()[1].contains("Cache-Control: no-cache\r\n"));
    }
}

#[tokio::test]
async fn a_probe_does_not_request_a_refused_redirect() {
    let site = Site::start([redirect("/b")]).await;
    assert!(matches!(
        bot().probe(&site.url("/a"), 4, |_| false).await,
        Err(Failure::OutOfScope(_))
    ));
    assert_eq!(site.targets(), ["/a"]);
}
