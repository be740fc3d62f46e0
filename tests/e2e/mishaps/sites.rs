//! A site that says that its pages are gone: wrongly for a while, or rightly.

use jiff::Timestamp;
use lcc_model::Change;
use serde_json::json;

use super::{PAGES, stocked};
use crate::world::*;

/// Gives this answer for every stored page.
fn answer_all(world: &World, answer: &Page) {
    (0..PAGES).for_each(|page| world.site.serve(&page.to_string(), [answer.clone()]));
}

/// Waits until the cache has given the site up for now, and returns why.
async fn paused(world: &World) -> String {
    let mut reason = None;
    until("the site is paused", async || {
        let status = world.provider.status().await;
        assert_eq!(status.files.used, PAGES as u64, "documents were removed");
        assert!(status.processing > 0, "the notices were dropped");
        reason = status.paused;
        reason.is_some()
    })
    .await;
    reason.unwrap()
}

/// The URL of each change in the feed, and its time.
async fn feed(world: &World) -> Vec<(String, Timestamp)> {
    let changes = world.cache.changes().await.into_iter();
    changes
        .map(|change| match change {
            Change::Put(it) => (it.url.to_string(), it.changed_at),
            Change::Delete(it) => panic!("{} was removed", it.url),
        })
        .collect()
}

/// Mends the site, with an edit to page 7, and checks that the feed has that change alone.
async fn assert_recovers(world: &World, before: &[(String, Timestamp)]) {
    world.site.serve("7", [Page::html("edited")]);
    for page in (0..PAGES).filter(|page| *page != 7) {
        world.site.put(&page.to_string(), format!("page {page}"));
    }
    world.site.serve("robots.txt", [Page::status(404)]);
    world.idle().await;
    assert_eq!(world.stored("7").await.as_deref(), Some("edited"));
    let after = feed(world).await;
    assert_eq!(after.len(), PAGES);
    assert_eq!(after.iter().filter(|change| !before.contains(change)).count(), 1);
}

#[tokio::test]
async fn a_firewall_or_a_missing_document_root_removes_nothing() {
    let later = Page::status(413).header("retry-after", "1");
    for answer in [405, 401, 406, 409, 404].map(Page::status).into_iter().chain([later]) {
        let (world, entries) = stocked(&["queue.attempts=1000"]).await;
        let before = feed(&world).await;
        answer_all(&world, &answer);
        world.notify(entries).await;
        paused(&world).await;
        assert_recovers(&world, &before).await;
    }
}

#[tokio::test]
async fn one_notice_during_an_outage_removes_nothing_and_a_new_page_waits_for_its_end() {
    let (world, _) = stocked(&[]).await;
    answer_all(&world, &Page::status(404));
    world.notify(update("7") + &update("new")).await;
    assert!(paused(&world).await.contains("gone"));

    world.site.put("new", "new");
    world.site.put_many(PAGES);
    world.idle().await;
    assert_eq!(world.documents().await.len(), PAGES + 1);
}

#[tokio::test]
async fn a_maintenance_page_replaces_no_copy_and_removes_none() {
    for (status, by_ping) in [(302, false), (302, true), (301, true), (301, false)] {
        let (cache, site) = crate::indexnow::start(&[]).await;
        let provider = cache.add_provider(&site.url("")).await;
        let (entries, world) = (site.put_many(PAGES), World { cache, site, provider });
        let paths: Vec<_> = (0..PAGES).map(|page| page.to_string()).collect();
        let paths: Vec<_> = paths.iter().map(String::as_str).collect();
        let announce = async || match by_ping {
            true => crate::indexnow::ping_until(200, &world.cache, &world.site, &paths).await,
            false => drop(world.notify(&entries).await),
        };
        announce().await;
        world.idle().await;
        let before = feed(&world).await;

        world.site.put("maintenance", "back soon");
        answer_all(&world, &Page::status(status).header("location", "/maintenance"));
        announce().await;
        paused(&world).await;
        assert_recovers(&world, &before).await;
    }
}

#[tokio::test]
async fn a_deploy_that_bars_everything_is_obeyed_and_removes_nothing() {
    let (mut world, entries) = stocked(&["cluster.lease=1s"]).await;
    let (before, requests) = (feed(&world).await, world.site.requests());
    world.site.put("robots.txt", "User-agent: *\nDisallow: /\n");
    // A new process reads robots.txt again.
    world.cache.kill_and_restart().await;
    world.notify(entries).await;
    paused(&world).await;
    assert_eq!(world.site.requests(), requests);
    assert_recovers(&world, &before).await;
}

#[tokio::test]
async fn a_held_removal_survives_a_restart_and_goes_once_it_is_confirmed() {
    let (mut world, entries) = stocked(&["cluster.lease=1s"]).await;
    answer_all(&world, &Page::status(404));
    world.notify(entries).await;
    paused(&world).await;
    world.cache.kill_and_restart().await;
    until("all are held", async || world.provider.status().await.held == PAGES as u64).await;
    let listed = world.cache.command(&["provider", "list"]).await.ok().stdout;
    assert!(listed.contains("holds 20 removals"), "{listed}");
    assert_eq!(world.documents().await.len(), PAGES);

    let confirm = ["provider", "confirm-removals", &world.provider.id, "--json"];
    let confirmed = world.cache.command(&confirm).await.ok();
    assert_eq!(confirmed.json()["removed"], json!(PAGES));
    assert!(confirmed.stderr.contains("404"), "{confirmed:?}");
    assert_eq!((world.documents().await.len(), world.provider.status().await.held), (0, 0));
}

#[tokio::test]
async fn a_site_that_stays_gone_goes_after_the_grace() {
    let (world, entries) = stocked(&["queue.removal_grace=1s"]).await;
    answer_all(&world, &Page::status(410));
    world.notify(entries).await;
    world.idle().await;
    assert_eq!(world.documents().await, [""; 0]);
}

#[tokio::test]
async fn pages_that_are_really_gone_go_without_a_wait_and_are_logged() {
    let hour = ["queue.retry_first=1h", "queue.retry_max=1h"];
    let (world, _) = stocked(&hour).await;
    world.site.serve("3", [Page::status(404)]);
    world.notify(update("3")).await;
    world.idle().await;
    assert_eq!((world.stored("3").await, world.site.visits("3").len()), (None, 3));
    let is_logged = |line: &str| line.contains(&world.site.url("3")) && line.contains("404");
    until("it is logged", async || world.cache.process.log().lines().any(is_logged)).await;

    let old: Vec<_> = (0..500).map(|page| format!("old/{page}")).collect();
    let entries: String = old.iter().map(|path| update(path)).collect();
    for (answer, documents) in [(Page::html("old"), PAGES + 499), (Page::status(404), PAGES - 1)] {
        old.iter().for_each(|path| world.site.serve(path, [answer.clone()]));
        world.notify(&entries).await;
        world.idle().await;
        assert_eq!(world.documents().await.len(), documents);
    }
}

#[tokio::test]
async fn neither_a_redirects_target_nor_a_style_speaks_for_the_pages() {
    let to_home = Page::status(302).header("location", "/");
    for (spared, answer) in
        [("", to_home.clone()), ("a.css", to_home), ("a.css", Page::status(401))]
    {
        let (world, entries) = stocked(&[]).await;
        world.site.put("", "home");
        world.publish(spared, "spared").await;
        let before = feed(&world).await;
        answer_all(&world, &answer);
        world.notify(entries + &update(&world.site.url(spared))).await;
        until("the site is paused", async || world.provider.status().await.paused.is_some()).await;
        assert_eq!(feed(&world).await, before);
    }
}

#[tokio::test]
async fn a_gone_image_goes_on_the_word_of_another_and_so_does_the_only_page() {
    let world = World::with(&["queue.retry_first=1h", "queue.retry_max=1h"]).await;
    for path in ["page", "1.png", "2.png", "3.png", "4.png", "5.png", "6.png"] {
        world.publish(path, path).await;
    }
    for path in ["page", "1.png"] {
        world.site.serve(path, [Page::status(404)]);
        world.notify(update(path)).await;
        world.idle().await;
        assert_eq!(world.stored(path).await, None);
    }
}

#[tokio::test]
async fn an_outage_that_changes_its_status_drops_no_notice() {
    for status in [503, 500] {
        let (world, entries) = stocked(&["queue.attempts=1"]).await;
        let before = feed(&world).await;
        answer_all(&world, &Page::status(404));
        world.notify(entries).await;
        paused(&world).await;
        answer_all(&world, &Page::status(status));
        let requests = world.site.requests().len();
        until("it has tried again", async || world.site.requests().len() > requests + 3).await;
        assert_eq!(world.provider.status().await.last_error, 0);
        assert_recovers(&world, &before).await;
    }
}

#[tokio::test]
async fn a_url_that_always_fails_keeps_no_gone_page_waiting() {
    let (world, _) = stocked(&["queue.attempts=1000"]).await;
    world.site.serve("3", [Page::status(404)]);
    world.site.serve("busy", [Page::status(503)]);
    world.notify(update("3") + &update("busy")).await;
    until("it is removed", async || world.stored("3").await.is_none()).await;
}
