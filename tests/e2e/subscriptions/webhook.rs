//! Subscriptions that post signed pages of the feed to a webhook.

use lcc_model::{Change, ChangePage, Sha256, SubscriptionState};
use reqwest::Method;

use super::*;

#[tokio::test]
async fn a_webhook_gets_signed_pages_of_the_feed_from_then_on() {
    let (world, receiver) = (World::start().await, Receiver::start());
    world.publish("docs/old", "old").await;
    let before: ChangePage = world.cache.json("/v1/changes").await;
    subscribe(&world.cache, with(webhook(&world.site.url("docs/"), &receiver), "secret", " hush "))
        .await;

    world.publish("elsewhere", "no").await;
    world.publish("docs/a", "a").await;
    let call = receiver.call(0).await;
    assert_eq!(call.changes(), world.cache.changes().await[2..]);
    assert!(call.method == Method::POST && call.is_signed_with(" hush "));
    assert_eq!(call.headers["content-type"], "application/json");

    world.notify(remove("docs/a")).await;
    let cursor = call.json()["cursor"].as_str().unwrap().to_owned();
    let next: ChangePage = world.cache.json(&format!("/v1/changes?since={cursor}")).await;
    assert_eq!(receiver.call(1).await.changes(), next.changes);

    let late = Receiver::start();
    subscribe(&world.cache, with(webhook("", &late), "since", before.cursor)).await;
    late.gets("delete docs/a").await;
    assert_eq!(late.changes(), ["put elsewhere", "delete docs/a"]);
}

#[tokio::test]
async fn a_receiver_that_is_down_during_changes_and_a_restart_gets_every_change_afterwards() {
    let (mut world, receiver) = (World::start().await, Receiver::down());
    world.publish("old", "old").await;
    let id = subscribe(&world.cache, webhook(&world.site.url(""), &receiver)).await;
    world.notify(world.site.put_many(600)).await;
    world.idle().await;
    reaches(&world.cache, &id, SubscriptionState::Failing).await;

    world.cache.kill_and_restart().await;
    world.notify(remove("old")).await;
    let behind = status(&world.cache, &id).await;
    assert!(behind.pending == 601 && behind.error.unwrap().contains("cannot connect"));
    until("it was retried", async || status(&world.cache, &id).await.failures > 1).await;
    receiver.come_up();

    reaches(&world.cache, &id, SubscriptionState::Current).await;
    let delivered: Vec<_> = receiver.taken().iter().flat_map(|call| call.changes()).collect();
    assert_eq!(delivered, world.cache.changes().await);
    assert_eq!(receiver.call(0).await.changes().len(), 20);
}

#[tokio::test]
async fn changes_within_an_interval_are_merged() {
    let (world, hourly, soon) = (World::start().await, Receiver::start(), Receiver::start());
    let start: ChangePage = world.cache.json("/v1/changes").await;
    let id = subscribe(&world.cache, with(webhook("", &hourly), "interval", "1h")).await;
    for (path, text) in [("a", "one"), ("b", "b"), ("a", "two"), ("a", "three")] {
        world.publish(path, text).await;
    }
    until("its time is set", async || status(&world.cache, &id).await.next_attempt_at.is_some())
        .await;
    let waiting = status(&world.cache, &id).await;
    assert_eq!(
        (waiting.state, waiting.pending, hourly.attempts()),
        (SubscriptionState::Behind, 2, 0)
    );
    assert!(waiting.next_attempt_at.unwrap().duration_since(waiting.created_at).as_mins() >= 59);

    subscribe(&world.cache, with(with(webhook("", &soon), "interval", 0.2), "since", start.cursor))
        .await;
    let changes = soon.call(0).await.changes();
    assert!(matches!(&changes[..], [_, Change::Put(last)] if last.sha256 == Sha256::of(b"three")));
}

#[tokio::test]
async fn dead_subscribers_hold_up_no_other_and_their_state_is_visible() {
    let world = World::with(&["fetch.idle_timeout=10m"]).await;
    let [silent, broken, alive] = [(); 3].map(|()| Receiver::start());
    silent.answer(|_| None);
    broken.answer(|_| Some(500));
    for _ in 0..100 {
        subscribe(&world.cache, webhook("", &silent)).await;
    }
    let id = subscribe(&world.cache, webhook("", &broken)).await;
    subscribe(&world.cache, webhook("", &alive)).await;

    world.publish("a", "a").await;
    until("all the silent ones are waited for", async || silent.attempts() == 100).await;
    world.publish("b", "b").await;
    alive.gets("put b").await;

    until("it was retried", async || status(&world.cache, &id).await.failures > 1).await;
    let page = world.cache.get("/operator/subscriptions").await.text().await.unwrap();
    assert!(
        [&*id, "2 to deliver", "500 Internal Server Error"].iter().all(|part| page.contains(part)),
        "{page}"
    );
    let end = world
        .cache
        .request(Method::POST, "/operator")
        .body(format!("do=unsubscribe&subscription={id}"));
    assert_eq!(end.send().await.unwrap().status(), 303);
    assert_eq!(all(&world.cache).await.len(), 101);
}

#[tokio::test]
async fn a_receiver_that_finds_a_page_too_large_gets_shorter_ones() {
    let (world, receiver) = (World::start().await, Receiver::down());
    receiver.answer(|call| Some(if call.changes().len() > 3 { 413 } else { 200 }));
    subscribe(&world.cache, webhook("", &receiver)).await;
    world.notify(world.site.put_many(10)).await;
    world.idle().await;
    receiver.come_up();
    receiver.gets("put 9").await;
    assert_eq!(receiver.changes().len(), 10);
}

#[tokio::test]
async fn one_whose_cursor_expired_is_told_and_gets_everything_again_but_an_idle_one_is_not() {
    let (mut world, away, idle) = (World::start().await, Receiver::down(), Receiver::start());
    world.publish("kept", "kept").await;
    world.publish("removed", "removed").await;
    let start: ChangePage = world.cache.json("/v1/changes").await;
    subscribe(&world.cache, webhook("", &away)).await;
    let id = subscribe(&world.cache, webhook(&world.site.url("quiet/"), &idle)).await;
    world.publish("quiet/a", "a").await;
    reaches(&world.cache, &id, SubscriptionState::Current).await;
    world.notify(remove("removed")).await;
    assert_eq!(world.cache.process.terminate().await, Some(0));

    world.cache.arguments.extend(["--set", "feed.keep_tombstones=0"].map(String::from));
    world.cache.restart().await;
    let since = format!("/v1/changes?since={}", start.cursor);
    until("the tombstone is purged", async || world.cache.get(&since).await.status() == 410).await;
    away.come_up();
    assert_eq!(away.call(0).await.json()["resync"], true);
    world.publish("quiet/b", "b").await;
    assert_eq!(
        [away.call(1).await, idle.call(1).await].map(|call| call.json().get("resync").is_none()),
        [true; 2]
    );
    assert_eq!(away.changes(), ["put kept", "put quiet/a", "put quiet/b"]);
}

#[tokio::test]
async fn after_a_restore_a_webhook_is_told_and_gets_everything_again_but_a_purge_goes_on() {
    let (mut world, receiver, varnish) =
        (World::start().await, Receiver::start(), Receiver::start());
    world.publish("before", "").await;
    subscribe(&world.cache, webhook("", &receiver)).await;
    subscribe(&world.cache, with(webhook("", &varnish), "deliver", "purge")).await;
    let backup = world.cache.back_up("backup").await;
    world.publish("lost", "").await;
    receiver.gets("put lost").await;
    varnish.call(0).await;

    world.cache.restore(&backup).await;
    assert_eq!(receiver.call(1).await.json()["resync"], true);
    world.publish("after", "").await;
    receiver.gets("put after").await;
    assert_eq!(receiver.changes(), ["put lost", "put before", "put after"]);
    assert_eq!(varnish.call(1).await.uri.path(), "/hook/after");
}
