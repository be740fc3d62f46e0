//! What sites really do when they are fetched. `bot`'s tests have the cases that need raw bytes.

use std::io::Write;
use std::time::Duration;

use lcc_model::{Code, Document, Md5};

use crate::indexnow::{ping_until, start};
use crate::world::*;

const OLD: &str = "Sat, 05 Oct 2002 14:30:00 GMT";

async fn only_document(world: &World) -> Document {
    let [document] = world.cache.documents().await.try_into().unwrap();
    document
}

async fn fetch(world: &World, entry: impl AsRef<str>) {
    world.notify(entry).await;
    world.idle().await;
}

fn with_md5(path: &str, body: impl AsRef<[u8]>) -> String {
    format!(r#"<url c="{path}" md5="{}"/>"#, Md5::of(body.as_ref()))
}

fn redirect(status: u16, to: &str) -> Page {
    Page::status(status).header("location", to)
}

#[tokio::test]
async fn a_revalidation_passes_caches_and_takes_a_new_noindex() {
    let world = World::start().await;
    let page = Page::html("a").header("etag", "\"1\"").header("last-modified", OLD);
    world.site.serve("a", [page, Page::status(304).header("x-robots-tag", "noindex")]);
    fetch(&world, update("a")).await;
    assert!(!only_document(&world).await.noindex);
    fetch(&world, update("a")).await;
    assert!(only_document(&world).await.noindex);
    let headers = &world.site.visits("a")[1].headers;
    assert_eq!(headers["if-none-match"], "\"1\"");
    assert_eq!(headers["cache-control"], "max-age=0");
}

#[tokio::test]
async fn a_date_that_every_file_has_is_no_validator() {
    let world = World::start().await;
    world
        .site
        .serve("a", [Page::html("a").header("last-modified", "Tue, 01 Jan 1980 00:00:01 GMT")]);
    fetch(&world, update("a")).await;
    fetch(&world, update("a")).await;
    assert_eq!(world.site.visits("a")[1].headers.get("if-modified-since"), None);
}

#[tokio::test]
async fn a_robots_tag_counts_in_the_body_but_not_as_text() {
    let (world, tag) = (World::start().await, "<meta name=robots content=noindex>");
    for (body, noindex) in [
        (format!("<head></head><body><p>a</p>{tag}"), true),
        (
            format!(
                "<head><!-- {tag} --><script>'{tag}'</script></head><textarea>{tag}</textarea>"
            ),
            false,
        ),
    ] {
        world.publish("a", body).await;
        assert_eq!(only_document(&world).await.noindex, noindex);
    }
}

#[tokio::test]
async fn a_fallback_page_in_place_of_a_new_one_is_reported_and_fetched_again() {
    let world = World::start().await;
    world.site.serve("a", [Page::html("fallback"), Page::html("real")]);
    fetch(&world, with_md5("a", "real")).await;
    let codes: Vec<_> =
        world.provider.status().await.errors.iter().map(|it| it.refusal.code).collect();
    assert_eq!(codes, [Code(1211)]);
    fetch(&world, with_md5("a", "real")).await;
    assert_eq!(world.stored("a").await.as_deref(), Some("real"));
}

#[tokio::test]
async fn an_archive_that_is_served_as_its_own_coding_keeps_its_bytes() {
    let mut archive = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    archive.write_all(b"tar").unwrap();
    let (world, archive) = (World::start().await, archive.finish().unwrap());
    world
        .site
        .serve("a.tar.gz", [Page::html(archive.clone()).header("content-encoding", "x-gzip")]);
    fetch(&world, with_md5("a.tar.gz", &archive)).await;
    assert_eq!(only_document(&world).await.md5, Md5::of(&archive));
}

#[tokio::test]
async fn a_pinged_page_that_moves_is_gone_and_a_notified_one_keeps_its_url() {
    let (cache, site) = start(&[]).await;
    let provider = cache.add_provider(&site.url("")).await;
    let world = World { cache, site, provider };
    for path in ["", "new", "old", "dropped", "notified"] {
        world.site.put(path, path);
    }
    fetch(&world, update("notified")).await;
    let ping = async |paths| {
        ping_until(200, &world.cache, &world.site, paths).await;
        world.idle().await;
    };
    ping(&["old", "dropped"]).await;
    for (path, to) in [("old", "/new"), ("dropped", "/"), ("notified", "/new")] {
        world.site.serve(path, [redirect(301, to)]);
    }
    ping(&["old", "dropped", "notified"]).await;

    let mut documents = world.cache.documents().await;
    documents.sort_by_key(|document| document.url.to_string());
    let urls = documents
        .iter()
        .map(|it| (it.url.to_string(), it.final_url.as_ref().map(ToString::to_string)));
    let url = |path| world.site.url(path);
    let expected = [(url(""), None), (url("new"), None), (url("notified"), Some(url("new")))];
    assert_eq!(urls.collect::<Vec<_>>(), expected);
}

#[tokio::test]
async fn a_redirect_to_the_providers_other_origin_obeys_its_robots_txt() {
    let (cache, site, other) = (Cache::start(&[]).await, Site::start().await, Site::start().await);
    let provider = cache.add_provider_of(&[&site.url(""), &other.url("")]).await;
    let world = World { cache, site, provider };
    other.put("robots.txt", "User-agent: *\nDisallow: /barred");
    for path in ["barred", "open"] {
        other.put(path, path);
        world.site.serve(path, [redirect(302, &other.url(path))]);
        fetch(&world, update(path)).await;
    }
    assert_eq!(
        (other.requests(), world.documents().await),
        (vec!["open".into()], vec!["open".into()])
    );
}

#[tokio::test]
async fn a_cookie_lasts_for_one_chain_of_redirects() {
    let world = World::start().await;
    world
        .site
        .serve("a", [redirect(302, "/a").header("set-cookie", "seen=1; Path=/"), Page::html("a")]);
    fetch(&world, update("a")).await;
    assert_eq!(world.stored("a").await.as_deref(), Some("a"));
    fetch(&world, update("a")).await;
    let visits = world.site.visits("a");
    let cookies =
        visits.iter().map(|visit| visit.headers.get("cookie").map(|it| it.to_str().unwrap()));
    assert_eq!(cookies.collect::<Vec<_>>(), [None, Some("seen=1"), None]);
}

#[tokio::test]
async fn a_prefix_may_redirect_to_itself_without_its_slash() {
    let (cache, site) = (Cache::start(&[]).await, Site::start().await);
    let provider = cache.add_provider(&site.url("docs/")).await;
    for (path, to) in [("docs/", "docs"), ("docs/a", "docs-old")] {
        site.serve(path, [redirect(308, &site.url(to))]);
        site.put(to, to);
    }
    let world = World { cache, site, provider };
    fetch(&world, update(&world.site.url("docs/")) + &update("a")).await;
    assert_eq!(world.documents().await, ["docs/"]);
    assert!(world.site.visits("docs-old").is_empty());
}

#[tokio::test]
async fn a_views_declared_type_is_asked_for_first() {
    let world = World::start().await;
    world.site.put("a", "a");
    fetch(&world, r#"<url c="a" mimetype="text/markdown"/>"#).await;
    let accept = world.site.visits("a")[0].headers["accept"].clone();
    assert!(accept.as_bytes().starts_with(b"text/markdown,"), "{accept:?}");
}

#[tokio::test]
async fn a_crawl_delay_is_obeyed_and_given_as_the_reason() {
    let world = World::start().await;
    world.site.put("robots.txt", "User-agent: *\nCrawl-delay: 1\n");
    world.notify(world.site.put_many(4)).await;
    until("the delay is the reason", async || {
        let status = world.provider.status().await;
        assert!(status.processing > 0, "it never was");
        status.paused.is_some_and(|reason| reason.contains("Crawl-delay"))
    })
    .await;
    world.idle().await;
    let mut times: Vec<_> = ["0", "1", "2", "3"].map(|path| world.site.visits(path)[0].at).into();
    times.sort();
    assert!(times.windows(2).all(|pair| pair[1] - pair[0] > Duration::from_millis(900)));
}

#[tokio::test]
async fn the_last_good_robots_txt_stands_in_even_after_a_restart() {
    let mut world = World::with(&["cluster.lease=1s"]).await;
    world
        .site
        .serve("robots.txt", [Page::html("User-agent: *\nDisallow: /barred"), Page::status(500)]);
    world.publish("a", "a").await;
    world.cache.kill_and_restart().await;
    for path in ["barred", "b"] {
        world.publish(path, path).await;
    }
    assert_eq!(world.site.requests(), ["a", "b"]);
}
