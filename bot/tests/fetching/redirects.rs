//! Which redirects are followed, and with what.

use std::sync::Arc;

use lcc_bot::{Failure, Freshness, Request, Robots, Validators};

use crate::site::*;

#[tokio::test]
async fn a_location_is_followed_once_as_it_was_spelled() {
    for (from, location, to) in [
        ("/x/a", "../b#top", "/b"),
        ("/a", "/é b", "/%C3%A9%20b"),
        ("/a", "/[b]|^?{c}`\\", "/[b]|^?{c}`\\"),
        ("/a%2Cb", "/a,b", "/a,b"),
        ("/a,b", "/a%2Cb", "/a%2Cb"),
    ] {
        let site = Site::start([redirect(location), ok("there")]).await;
        assert_eq!(bytes(page(&bot(), &site.request(from)).await), b"there");
        assert_eq!(site.targets(), [from, site.url(to).path_and_query()]);
    }
}

#[tokio::test]
async fn redirects_that_lead_nowhere_are_reported() {
    for (replies, requests) in [
        (vec![redirect("/b"), redirect("/a")], 2),
        (vec![redirect("deeper/")], 11),
        (vec![redirect("mailto:a@example.org")], 1),
        (vec![reply(301, &[], "")], 1),
    ] {
        let site = Site::start(replies).await;
        assert!(matches!(page(&bot(), &site.request("/a")).await, Err(Failure::BadRedirect(_))));
        assert_eq!(site.targets().len(), requests);
    }
}

#[tokio::test]
async fn a_target_out_of_scope_is_never_requested() {
    let outside = Site::start([ok("")]).await;
    let failure = fetch(config(), redirect(outside.url("/b"))).await.unwrap_err();
    assert_eq!(failure, Failure::OutOfScope(outside.url("/b").to_string()));
    assert_eq!(outside.connections(), 0);
}

#[tokio::test]
async fn a_target_that_robots_txt_bars_is_never_requested() {
    let site = Site::start([redirect("/private")]).await;
    let robots = Some(Arc::new(Robots::parse(b"User-agent: lcc\nDisallow: /p")));
    let failure = page(&bot(), &Request { robots, ..site.request("/a") }).await.unwrap_err();
    assert_eq!((failure, site.targets()), (Failure::Robots, vec!["/a".into()]));
}

#[tokio::test]
async fn validators_do_not_cross_a_redirect() {
    let site = Site::start([redirect("/b"), reply(200, &["ETag: \"x\""], "b")]).await;
    let validators = Validators { etag: Some("\"x\"".into()), last_modified: None };
    let request = Request { freshness: Freshness::Revalidate(validators), ..site.request("/a") };
    assert!(page(&bot(), &request).await.unwrap().validators.is_empty());
    assert!(!site.heads()[1].contains("If-None-Match"));
}
