//! Providers, readers and subscribers that ask for much, or take nothing.

use lcc_model::{ChangePage, Code};

use super::*;
use crate::subscriptions::receiver::Receiver;

#[tokio::test]
async fn windows_that_never_open_are_refused_without_a_search_through_the_year() {
    let world = World::start().await;
    let window = |n| {
        let hours = (1..15).map(|hour| format!("{hour:02}:{:02}-23:59 Europe/Paris;", n % 60));
        hours.collect::<String>() + "!Mon-Sun America/New_York"
    };
    let entries: String =
        (0..1500).map(|n| format!(r#"<url c="{n}" window="{}"/>"#, window(n))).collect();
    let (first, second) = tokio::join!(world.notify(&entries), world.notify(&entries));
    let errors = first.errors.iter().chain(&second.errors);
    assert_eq!(errors.filter(|error| error.refusal.code == Code::BAD_ATTRIBUTE).count(), 3000);
}

#[tokio::test]
async fn an_opaque_id_stands_for_the_document_of_whoever_stored_it_first() {
    let subs = [Cache::start(&[]).await, Cache::start(&[]).await];
    let front = Cache::front(&subs).await;
    let (site, callback) = (Site::start().await, Receiver::start());
    let store = async |sub: &Cache, provider: &Provider, path: &str, mime: &str| {
        site.put(&format!("{}/{path}", provider.id), format!("{} {path}", provider.id));
        provider
            .notify(format!(
                r#"<url c="doi:10.1/x" f="{}/{path}" mimetype="{mime}"/>"#,
                provider.id
            ))
            .await;
        sub.idle().await;
    };
    let late = subs[1].add_provider(&site.url("")).await;
    let first = subs[1].add_provider(&site.url("")).await;
    let elsewhere = subs[0].add_provider(&site.url("")).await;
    store(&subs[1], &first, "v1", "application/pdf").await;
    crate::subscriptions::websub::ask(
        &subs[1],
        "subscribe",
        "doi:10.1/x",
        &callback.url("back"),
        &[],
    )
    .await;
    let is_subscribed =
        async || subs[1].get("/v1/subscriptions").await.text().await.unwrap().contains("doi:");
    until("the subscriber is verified", is_subscribed).await;

    store(&subs[1], &late, "fake", "text/html").await;
    store(&subs[0], &elsewhere, "fake", "text/html").await;
    store(&subs[1], &first, "v2", "application/pdf").await;
    let real = format!("{} v2", first.id);
    for cache in [&subs[1], &front] {
        assert_eq!(cache.get("/v1/document?url=doi:10.1/x").await.text().await.unwrap(), real);
    }
    assert_eq!(callback.call(1).await.body, real);
}

#[tokio::test]
async fn a_page_is_bounded_in_bytes_and_the_next_goes_on_where_it_ends() {
    let world = World::start().await;
    store_many(&world, 700, 8000).await;
    let page: ChangePage = world.cache.json("/v1/changes?limit=10000").await;
    assert!(page.more && (100..700).contains(&page.changes.len()), "{}", page.changes.len());
    let mut paths = world.documents().await;
    paths.sort();
    assert!(paths.iter().map(|path| path[..5].parse::<usize>().unwrap()).eq(0..700));
}

#[tokio::test]
#[ignore = "takes long"]
async fn readers_and_providers_that_stall_take_little_memory() {
    let world = World::on_disk().await;
    store_many(&world, 1500, 8000).await;
    let large = noise(1, 8 << 20);
    world.publish("large", large.clone()).await;
    let content = world.cache.documents().await.pop().unwrap().content;

    let mut pages = idle_readers(&world.cache, 300, "/v1/changes?limit=10000").await;
    let mut downloads = idle_readers(&world.cache, 1000, &content).await;
    let mut sets = open_sets(&world.cache, &world.provider, 1000).await;
    for connections in [&mut pages, &mut downloads, &mut sets] {
        all_answered(connections).await;
    }
    world.publish("last", "").await;
    assert_eq!(world.documents().await.len(), 1502);
    assert!(world.cache.get(&content).await.bytes().await.unwrap() == large);
    let peak = world.cache.process.peak_mebibytes();
    assert!(peak < 512, "{peak} MiB");

    // One whose block was taken from it still gets the right bytes.
    let (mut slowest, mut received) = (downloads.swap_remove(0), Vec::new());
    while received.len() < large.len() || !received.ends_with(&large[large.len() - 16..]) {
        assert_ne!(slowest.read_buf(&mut received).await.unwrap(), 0);
    }
    assert!(received.ends_with(&large));
}

#[tokio::test]
async fn each_of_many_long_polls_gets_its_own_change_and_a_cursor_past_the_others() {
    let world = World::start().await;
    let cursor = world.cache.json::<ChangePage>("/v1/changes").await.cursor;
    let poll = async |folder: usize, wait: u8| {
        let path = format!(
            "/v1/changes?since={cursor}&wait={wait}&prefix={}",
            world.site.url(&format!("{folder}/"))
        );
        world.cache.json::<ChangePage>(&path).await
    };
    let polls = futures_util::future::join_all((0..20).map(|folder| poll(folder, 60)));
    let publish = async {
        for folder in 0..20 {
            world.publish(&format!("{folder}/a"), "").await;
        }
    };
    let (pages, in_vain, ()) = tokio::join!(polls, poll(99, 3), publish);
    for (folder, page) in pages.iter().enumerate() {
        let urls: Vec<_> = page.changes.iter().map(|change| change.url().to_string()).collect();
        assert_eq!(urls, [world.site.url(&format!("{folder}/a"))]);
    }
    assert!(in_vain.changes.is_empty() && in_vain.cursor != cursor);
}

#[tokio::test]
#[ignore = "needs prlimit, and takes long"]
async fn webhooks_that_hang_delay_no_living_one_and_leave_files_for_the_rest() {
    for (count, files) in [(3000, "--nofile=16384"), (1000, "--nofile=1024")] {
        let settings = ["subscriptions.per_token=9999", "fetch.idle_timeout=10m"];
        let mut world = World::around(Cache::start_in(Vec::new(), &settings).await).await;
        world.cache.confine(&[files]).await;
        let (dead, proven, new) = (Sluggard::start(3).await, Receiver::start(), Receiver::start());
        subscribe(&world.cache, "", &proven.url("hook")).await;
        world.publish("first", "").await;
        proven.gets("put first").await;
        subscribe_many(&world.cache, "", count, &[dead.urls[0].clone(), dead.urls[2].clone()])
            .await;
        subscribe(&world.cache, "", &new.url("hook")).await;

        for path in ["second", "third"] {
            world.publish(path, "").await;
            proven.gets(&format!("put {path}")).await;
            new.gets(&format!("put {path}")).await;
        }
        dead.has_kept(count).await;
        assert_eq!(http().get(world.cache.url("/readyz")).send().await.unwrap().status(), 200);
        assert!(
            !world.cache.process.log().contains("open files ("),
            "{}",
            world.cache.process.log()
        );
    }
}

#[tokio::test]
async fn a_provider_with_thousands_of_prefixes_is_listed_and_shown() {
    let world = World::start().await;
    let prefixes: Vec<_> = (0..3000).map(|n| world.site.url(&format!("folder-{n}/"))).collect();
    let many =
        world.cache.add_provider_of(&prefixes.iter().map(String::as_str).collect::<Vec<_>>()).await;
    let table = world.cache.command(&["provider", "list"]).await.ok().stdout;
    assert!(table.lines().count() == 3 && table.contains("and 2995 more"), "{table}");
    let facts = world.cache.command(&["provider", "show", &many.id]).await.ok().stdout;
    assert!(facts.contains("folder-2999/"));
}
