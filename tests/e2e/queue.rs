//! From notice to feed: merging, skipping, removing and resuming.

use lcc_model::{Change, Code, Md5};

use crate::world::*;

const NONE: [&str; 0] = [];

fn with_md5(path: &str, body: &str) -> String {
    format!(r#"<url c="{path}" md5="{}"/>"#, Md5::of(body.as_bytes()))
}

#[tokio::test]
async fn sets_are_fetched_in_order_one_request_at_a_time() {
    let world = World::start().await;
    world.notify(world.site.put_many(600)).await;
    world.idle().await;

    let in_order: Vec<_> = (0..600).map(|n| n.to_string()).collect();
    assert_eq!(world.site.requests(), in_order);
    assert_eq!(world.documents().await, in_order);
    assert_eq!(world.site.most_at_once(), 1);
}

#[tokio::test]
async fn a_slow_site_holds_up_no_other() {
    let world = World::start().await;
    let gate = world.site.hold("slow");
    world.notify(update("slow")).await;
    gate.requested().await;

    let (site, provider) = world.add_site().await;
    provider.notify(site.put_many(3)).await;
    until("the other site is stored", async || world.cache.status().await.documents == 3).await;
    assert_eq!(world.cache.status().await.queue.fetching, 1);
}

#[tokio::test]
async fn repeated_notices_make_one_request_and_one_during_the_fetch_makes_one_more() {
    let world = World::start().await;
    let entries = world.site.put_many(2);
    let gate = world.site.hold("0");
    world.notify(&entries).await;
    gate.requested().await;

    world.site.put("0", "newer");
    world.notify(&entries).await;
    world.notify(&entries).await;
    gate.release();

    world.idle().await;
    let mut requests = world.site.requests();
    requests.sort();
    assert_eq!(requests, ["0", "0", "1"]);
    assert_eq!(world.stored("0").await.unwrap(), "newer");
}

#[tokio::test]
async fn a_removal_during_the_fetch_wins() {
    let world = World::start().await;
    let gate = world.site.hold("0");
    world.notify(world.site.put_many(2)).await;
    gate.requested().await;

    world.notify(remove("0") + &remove("1")).await;
    gate.release();

    world.publish("later", "").await;
    assert_eq!(world.documents().await, ["later"]);
    assert_eq!(world.site.requests(), ["0", "later"]);
}

#[tokio::test]
async fn the_fingerprint_decides_between_no_request_a_reload_and_a_conditional_one() {
    let world = World::start().await;
    world.site.serve("a", [Page::html("one").header("etag", "W/\"1\"")]);
    for entry in [with_md5("a", "one"), with_md5("a", "one"), update("a")] {
        world.notify(entry).await;
        world.idle().await;
    }
    world.site.serve("a", [Page::html("two").header("etag", "W/\"1\"")]);
    world.notify(with_md5("a", "two")).await;
    world.idle().await;

    let [_, conditional, reload] = &world.site.visits("a")[..] else {
        panic!("{:?}", world.site.requests())
    };
    assert_eq!(conditional.headers["if-none-match"], "W/\"1\"");
    assert_eq!(reload.headers["cache-control"], "no-cache");
    assert_eq!(world.stored("a").await.unwrap(), "two");
}

#[tokio::test]
async fn a_site_that_still_serves_the_old_bytes_is_asked_again() {
    let world = World::start().await;
    world.site.serve("a", ["old", "old", "old", "new"].map(Page::html));
    for body in ["old", "new"] {
        world.notify(with_md5("a", body)).await;
        world.idle().await;
    }
    assert_eq!(world.stored("a").await.unwrap(), "new");

    world.notify(with_md5("a", "never served")).await;
    world.idle().await;
    assert_eq!(world.site.requests().len(), 4 + 4);
    assert_eq!(world.provider.status().await.errors[0].refusal.code, Code::STALE);
}

#[tokio::test]
async fn a_site_that_rewrites_its_files_causes_no_loop() {
    let world = World::start().await;
    world.site.put("a", "minified");
    for errors in [1, 0, 0] {
        world.notify(with_md5("a", "the source")).await;
        world.idle().await;
        assert_eq!(world.provider.status().await.error_count, errors);
    }
    assert_eq!((world.site.requests().len(), world.cache.changes().await.len()), (3, 1));
    assert_eq!(world.stored("a").await.unwrap(), "minified");
}

#[tokio::test]
async fn a_large_full_set_removes_what_it_does_not_list_and_fetches_only_the_new() {
    let world = World::start().await;
    world.notify(world.site.put_many(2500)).await;
    world.idle().await;

    world.site.put("new", "");
    let listed: String =
        (2..2500).map(|n| with_md5(&n.to_string(), &format!("page {n}"))).collect();
    world
        .provider
        .send("full", listed + r#"<url c="1" len="rejected"/>"# + &update("new"))
        .await
        .accepted();
    world.idle().await;

    assert_eq!(world.site.requests()[2500..], ["new"]);
    let changes = world.cache.changes().await;
    let [Change::Delete(gone), Change::Put(_)] = &changes[2499..] else {
        panic!("{}", changes.len())
    };
    assert_eq!(gone.url.as_str(), world.site.url("0"));
}

#[tokio::test]
async fn a_kill_after_the_acknowledgement_or_during_the_fetch_loses_nothing() {
    for pages in [10, 1500] {
        let World { mut cache, site, provider } = World::start().await;
        let gate = site.hold("5");
        provider.notify(site.put_many(pages)).await;
        cache.kill_and_restart().await;
        gate.requested().await;
        cache.kill_and_restart().await;
        gate.release();

        cache.idle().await;
        assert_eq!(cache.documents().await.len(), pages);
        cache.command(&["check"]).await.ok();
    }
}

#[tokio::test]
async fn removing_a_provider_leaves_tombstones_and_ends_its_password() {
    let world = World::start().await;
    world.publish("a", "a").await;
    world.operate("remove", &[]).await;

    assert_eq!(world.provider.send("partial", "").await.refused().code, Code::BAD_CREDENTIALS);
    until("its documents are gone", async || world.documents().await == NONE).await;
    assert!(matches!(world.cache.changes().await[..], [Change::Delete(_)]));
}
