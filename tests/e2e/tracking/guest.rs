//! The limits within which a tracked site is asked.

use std::time::Duration;

use super::*;

#[tokio::test]
async fn lists_and_pages_alike_keep_to_robots_txt_and_its_crawl_delay() {
    let scene = Scene::start().await;
    scene.site.put(
        "robots.txt",
        "User-agent: lcc\nCrawl-delay: 0.1\nDisallow: /private\nDisallow: /llms.txt\n",
    );
    scene.pages("a b private");
    scene.track(&[]).await;

    assert_eq!(scene.documents().await, "/ a b");
    assert_eq!((scene.requests("private"), scene.requests("llms.txt")), (0, 0));
    assert_spaced(&scene, Duration::from_millis(100));
}

#[tokio::test]
async fn the_delay_is_the_setting_unless_the_site_has_its_own() {
    let mut scene = Scene::with(&["track.delay=60ms"]).await;
    scene.pages("a b");
    assert_eq!(scene.track(&[]).await["delay"], "60ms");
    assert_spaced(&scene, Duration::from_millis(60));

    scene.cache.arguments.push("--set=track.delay=70ms".into());
    scene.cache.kill_and_restart().await;
    until("the new setting applies", async || scene.listed().await["delay"] == "70ms").await;
    assert_eq!(scene.track(&["--delay=5ms"]).await["delay"], "5ms");
}

fn assert_spaced(scene: &Scene, delay: Duration) {
    let paths = BTreeSet::from_iter(scene.site.requests());
    let mut times: Vec<_> =
        paths.iter().flat_map(|path| scene.site.visits(path)).map(|it| it.at).collect();
    times.sort();
    assert!(times.len() > 5 && times.windows(2).all(|pair| pair[1] - pair[0] >= delay));
}

#[tokio::test]
async fn nothing_is_asked_while_the_provider_is_paused_or_its_window_is_closed() {
    let scene = Scene::start().await;
    scene.pages("a");
    let id = scene.track(RECHECKS).await["id"].as_str().unwrap().to_owned();
    let other = Site::start().await;
    other.put("", "other");
    scene.cache.command(&[&["track", &other.url("")], RECHECKS].concat()).await.ok();
    let tomorrow =
        (jiff::Timestamp::now() + Duration::from_secs(2 * 86_400)).strftime("%a").to_string();
    for (hold, release) in [
        (vec!["pause", &id], vec!["resume", &id]),
        (vec!["set", &id, "--window", &tomorrow], vec!["set", &id, "--window=none"]),
    ] {
        let polls = async |count| {
            let wanted = other.visits("").len() + count;
            until("the other site is polled", async || other.visits("").len() >= wanted).await;
        };
        scene.cache.command(&[&["provider"], &hold[..]].concat()).await.ok();
        polls(2).await;
        let before = scene.site.requests();
        polls(3).await;
        assert_eq!(scene.site.requests(), before);
        assert_ne!(joined(&scene.listed().await["problems"]), "");
        scene.cache.command(&[&["provider"], &release[..]].concat()).await.ok();
        scene.asked("a", 1).await;
    }
}

#[tokio::test]
async fn patterns_choose_the_documents_and_the_first_page_is_still_read() {
    for (flags, documents, unasked) in [
        (&["--exclude=drafts/*", "--exclude", "*.pdf"][..], "/ about guide/a guide/b", "drafts"),
        (&["--include=guide/*"], "guide/a guide/b", "about"),
        (&["--include=*.pdf", "--exclude=drafts"], "fees.pdf", "drafts"),
    ] {
        let scene = Scene::start().await;
        scene.pages("about drafts/x guide/a");
        scene.page("guide/a", "a", "guide/b fees.pdf");
        scene.page("guide/b", "b", "");
        scene.file("fees.pdf", "application/pdf", "%PDF-");
        scene.track(flags).await;
        assert_eq!((&*scene.documents().await, scene.requests(unasked)), (documents, 0));
    }
}

#[tokio::test]
async fn a_notice_goes_before_the_requests_of_the_tracker() {
    let scene = Scene::with(&["fetch.concurrency=1"]).await;
    let paths = numbered(20).join(" ");
    scene.pages(&paths);
    let pusher = Site::start().await;
    let (provider, entries) =
        (scene.cache.add_provider(&pusher.url("")).await, pusher.put_many(10));
    // In a cluster, a provider's first notice waits until a queue manager has taken it on.
    provider.notify(update("0")).await;
    scene.cache.idle().await;
    let gates: Vec<_> = numbered(20).iter().map(|path| scene.site.hold(path)).collect();
    scene.try_track("", &[]).await.ok();
    until("a page is requested", async || scene.requests("p") > 0).await;
    provider.notify(entries).await;
    until("it is queued", async || scene.cache.status().await.queue.spooled == 0).await;
    let pushed = pusher.hold("9");
    drop(gates);

    pushed.requested().await;
    assert!(scene.requests("p") <= 2, "{:?}", scene.site.requests());
    pushed.release();
    until("all is fetched", async || scene.cache.documents().await.len() == 31).await;
}
