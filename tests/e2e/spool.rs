//! The spool, which keeps on disk the sets that the queue cannot take yet.

use std::fs;

use lcc_model::{Code, FullSetReason};

use crate::world::*;

#[tokio::test]
async fn spooled_sets_are_replayed_in_order_and_once_also_after_a_kill() {
    let mut world = World::with(&["queue.high_water=4"]).await;
    world.operate("pause", &[]).await;
    world.notify(world.site.put_many(6)).await;
    world.site.put("last", "");
    world.notify(remove("0") + &update("last")).await;
    until("its share is queued", async || world.cache.status().await.queue.spooled == 6).await;
    assert_eq!(world.provider.status().await.processing, 8);

    world.cache.kill_and_restart().await;
    world.operate("resume", &[]).await;
    world.idle().await;
    assert_eq!(world.site.requests(), ["0", "1", "2", "3", "4", "5", "last"]);
    assert_eq!(world.documents().await, ["1", "2", "3", "4", "5", "last"]);
}

#[tokio::test]
async fn a_set_that_goes_in_by_long_steps_is_queued_whole_and_in_order() {
    let world = World::on_disk().await;
    world.operate("pause", &[]).await;
    let updates: String = (0..25_000).map(|n| update(&n.to_string())).collect();
    let removals: String = (20_000..20_500).map(|n| remove(&n.to_string())).collect();
    world.notify(updates + &removals).await;
    until("it is queued", async || world.cache.status().await.queue.spooled == 0).await;
    assert_eq!(world.cache.status().await.queue.waiting, 24_500);
}

#[tokio::test]
async fn one_provider_can_use_up_neither_the_queue_nor_the_spool() {
    let world = World::with(&["queue.high_water=20", "intake.spool_max=40KiB"]).await;
    world.operate("pause", &[]).await;
    let entries = world.site.put_many(200);
    let refusal = loop {
        if let Some(refusal) = world.provider.send("partial", &entries).await.refusal {
            break refusal;
        }
    };
    assert!(
        refusal.code == Code::TRY_LATER && refusal.reason.contains("try again later"),
        "{refusal}"
    );
    assert_eq!(
        world.provider.send("partial", entries.repeat(10)).await.refused().code,
        Code::TOO_LARGE
    );

    let (site, other) = world.add_site().await;
    other.notify(site.put_many(50)).await;
    until("the other provider is served", async || world.cache.status().await.documents == 50)
        .await;
}

#[tokio::test]
async fn sets_are_accepted_while_the_catalog_cannot_be_written() {
    let world = World::on_disk().await;
    let (locked, release) = (tokio::sync::oneshot::channel(), std::sync::mpsc::channel::<()>());
    let store =
        lcc_store::Store::open(&world.cache.path("data"), lcc_catalog::OpenAs::Command).unwrap();
    std::thread::spawn(move || {
        store.catalog.queue().write(|_| Ok((locked.0.send(()), release.1.recv())))
    });
    locked.1.await.unwrap();

    world.notify(world.site.put_many(3)).await;
    assert_eq!(world.cache.status().await.queue.spooled, 3);
    drop(release.0);
    world.idle().await;
    assert_eq!(world.documents().await, ["0", "1", "2"]);
}

#[tokio::test]
async fn a_damaged_set_is_named_by_check_and_its_provider_asked_for_a_full_one() {
    let mut world = World::with(&["queue.high_water=2"]).await;
    world.operate("pause", &[]).await;
    world.notify(world.site.put_many(5)).await;
    world.cache.process.kill().await;
    let file =
        fs::read_dir(world.cache.path("data/spool")).unwrap().next().unwrap().unwrap().path();
    fs::write(&file, &fs::read(&file).unwrap()[..50]).unwrap();

    let check = world.cache.command(&["check"]).await;
    assert!(check.status == 1 && check.stdout.contains(".set: it is cut off"), "{check:?}");

    world.cache.restart().await;
    world.operate("resume", &[]).await;
    world.idle().await;
    assert_eq!(world.provider.status().await.full_set_wanted, Some(FullSetReason::CacheCrash));
}

#[tokio::test]
async fn removals_need_no_room_in_the_queue() {
    let world = World::with(&["queue.high_water=4"]).await;
    world.publish("a", "a").await;
    world.operate("pause", &[]).await;
    world.notify(world.site.put_many(2)).await;
    world.notify(remove("a")).await;
    assert_eq!(world.stored("a").await, None);
}

#[tokio::test]
async fn a_spooled_set_that_cannot_be_read_holds_up_no_other_provider() {
    let cache = Cache::start_in(Vec::new(), &["queue.high_water=20"]).await;
    let world = World::around(cache).await;
    world.operate("pause", &[]).await;
    world.notify(world.site.put_many(30)).await;
    until("its share is queued", async || world.cache.status().await.queue.waiting > 0).await;
    let set = fs::read_dir(world.cache.path("data/spool")).unwrap().next().unwrap().unwrap().path();
    fs::remove_file(&set).unwrap();
    std::os::unix::fs::symlink(&set, &set).unwrap();
    world.operate("resume", &[]).await;
    until("it fails", async || world.cache.process.log().contains("cannot be absorbed")).await;

    let (site, other) = world.add_site().await;
    let before = world.cache.status().await;
    other.notify(site.put_many(50)).await;
    let all = before.documents + before.queue.waiting + before.queue.fetching + 50;
    until("the other is served", async || world.cache.status().await.documents == all).await;
}

#[tokio::test]
async fn a_token_for_one_provider_sees_its_spooled_urls() {
    let world = World::with(&["queue.high_water=4"]).await;
    world.operate("pause", &[]).await;
    world.notify(world.site.put_many(6)).await;
    until("its share is queued", async || world.cache.status().await.queue.spooled == 4).await;

    let create = ["token", "add", "one", "--provider", &world.provider.id];
    let token = world.cache.command(&create).await.ok().stdout;
    let request = http().get(world.cache.url("/v1/status"));
    let reply = request.bearer_auth(token.trim()).send().await.unwrap();
    let status: lcc_model::Status = reply.json().await.unwrap();
    assert_eq!((status.queue.waiting, status.queue.spooled), (2, 4));
}
