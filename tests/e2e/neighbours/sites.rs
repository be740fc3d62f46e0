//! Sites that are slow, failing or costly, beside one that is not.

use lcc_model::Code;

use super::*;

#[tokio::test]
async fn a_quick_site_is_fetched_beside_sites_that_hang_or_trickle() {
    let world = World::with(&["fetch.concurrency=16", "fetch.idle_timeout=10m"]).await;
    world.publish("first", "").await;
    let slow = Sluggard::start(20).await;
    notify_all(&world.cache, &slow.urls).await;
    slow.has_kept(14).await;

    let (new_site, newcomer) = world.add_site().await;
    newcomer.notify(new_site.put_many(20)).await;
    world.notify(world.site.put_many(20)).await;
    until("both sites are stored", async || world.cache.status().await.documents == 41).await;
}

#[tokio::test]
async fn time_outs_pause_an_origin() {
    let cache =
        Cache::start(&["fetch.idle_timeout=100ms", "queue.retry_first=1h", "queue.retry_max=1h"])
            .await;
    let slow = Sluggard::start(1).await;
    let provider = cache.add_provider(&slow.urls[0]).await;
    provider.notify((0..10).map(|n| update(&n.to_string())).collect::<String>()).await;
    until("the origin is paused", async || {
        provider
            .status()
            .await
            .paused
            .is_some_and(|why| why.contains("is paused until") && why.contains("timed out"))
    })
    .await;
}

#[tokio::test]
async fn a_long_retry_after_binds_its_own_provider_and_its_neighbours_for_a_minute() {
    let (mut cache, site) = (Cache::start(&[]).await, Site::start().await);
    let [bob, alice] = [
        cache.add_provider(&site.url("~bob/")).await,
        cache.add_provider(&site.url("~alice/")).await,
    ];
    site.serve("~bob/a", [Page::status(503).header("retry-after", "86400")]);
    bob.notify(update("a")).await;
    let minutes_to_wait = async |provider: &Provider| {
        let why = provider.status().await.paused?;
        let until: jiff::Timestamp =
            why.split("until ").nth(1)?.split(": ").next()?.parse().ok()?;
        Some(until.duration_since(jiff::Timestamp::now()).as_secs_f64() / 60.0)
    };
    until("Bob is paused", async || minutes_to_wait(&bob).await.is_some()).await;
    cache.kill_and_restart().await;

    site.put("~alice/a", "");
    alice.notify(update("a")).await;
    assert!(minutes_to_wait(&alice).await.is_none_or(|minutes| minutes <= 1.0));
    cache.command(&["provider", "resume", &alice.id]).await.ok();
    until("Alice's page is stored", async || cache.status().await.documents == 1).await;
    assert!(minutes_to_wait(&bob).await.unwrap() > 1400.0);
    assert_eq!(site.visits("~bob/a").len(), 1);
}

#[tokio::test]
async fn a_robots_txt_of_many_wildcards_is_obeyed_beside_other_work() {
    let world = World::start().await;
    let (costly, its_provider) = world.add_site().await;
    costly.serve("robots.txt", [robots_txt(25_000, |n| format!("/*a*{n}z"))]);
    its_provider.notify(update("private") + &update("a7z") + &costly.put_many(2)).await;
    world.notify(world.site.put_many(50)).await;
    world.idle().await;

    assert_eq!(costly.requests(), ["0", "1"]);
    let codes = its_provider.status().await.errors.into_iter().map(|error| error.refusal.code);
    assert_eq!(codes.collect::<Vec<_>>(), [Code::ROBOTS; 2]);
    assert_eq!(world.cache.status().await.documents, 52);
}

#[tokio::test]
#[ignore = "needs prlimit, and takes long"]
async fn each_robots_txt_is_asked_for_once_although_they_do_not_all_fit_in_memory() {
    // With slots to spare, no request is broken off and made again, however busy the machine is.
    let mut cache = Cache::start_in(Vec::new(), &["fetch.concurrency=128"]).await;
    // That leaves 40 MiB for rules, and these take 48.
    cache.confine(&["--data=335544320"]).await;
    let (mut sites, rules) = (Vec::new(), robots_txt(60, |n| format!("/{n}{}", "é".repeat(2750))));
    for _ in 0..50 {
        let site = Site::start().await;
        site.serve("robots.txt", [rules.clone()]);
        cache.add_provider(&site.url("")).await.notify(site.put_many(2) + &update("private")).await;
        sites.push(site);
    }
    cache.idle().await;
    for site in sites {
        assert_eq!(
            (site.visits("robots.txt").len(), site.requests()),
            (1, vec!["0".into(), "1".into()])
        );
    }
}

#[tokio::test]
async fn a_corrected_bandwidth_limit_applies_to_the_download_that_is_under_way() {
    let world = World::start().await;
    world.operate("set", &["--bandwidth=500"]).await;
    world.site.put("large", noise(1, 500_000));
    world.site.put("next", "");
    world.notify(update("large") + &update("next")).await;
    until("the download has begun", async || !world.site.visits("large").is_empty()).await;

    world.operate("set", &["--bandwidth=500MiB"]).await;
    world.idle().await;
    assert_eq!(world.documents().await, ["large", "next"]);
    assert_eq!(world.provider.status().await.errors, []);
}
