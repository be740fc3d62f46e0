//! Tracking through kills, restores, moves, clusters, outages and expiry.

use super::*;

/// Publishes a site in which each page links to three more, and returns how many it has.
fn tree(scene: &Scene) -> usize {
    let links = |n: usize| {
        Vec::from_iter((3 * n + 1..=3 * n + 3).filter(|it| *it < 300).map(|it| format!("p{it}")))
            .join(" ")
    };
    (0..300).for_each(|n| scene.page(&format!("p{n}"), "page", &links(n)));
    scene.page("", "home", "p0");
    301
}

#[tokio::test]
async fn a_first_visit_that_is_killed_again_and_again_misses_no_page() {
    let mut scene = Scene::start().await;
    let pages = tree(&scene);
    scene.try_track("", &["--delay=2ms"]).await.ok();
    for reached in [1, 20, 80, 160] {
        until("more pages are requested", async || scene.requests("p") >= reached).await;
        scene.cache.kill_and_restart().await;
    }
    until("every page is stored", async || scene.cache.documents().await.len() == pages).await;
    assert!(scene.requests("p") < 2 * pages);
    scene.is_sound().await;
}

#[tokio::test]
async fn a_restored_backup_goes_on_tracking() {
    let mut scene = Scene::start().await;
    scene.pages("a b");
    scene.track(RECHECKS).await;
    let backup = scene.cache.back_up("backup").await;
    scene.page("a", "edited", "c");
    scene.page("c", "c", "");
    scene.has("/ a b c").await;

    scene.cache.restore(&backup).await;
    scene.has("/ a b c").await;
    scene.says("a", "edited").await;
}

#[tokio::test]
async fn a_track_moves_between_sub_caches_with_what_it_knows() {
    let subs = [Cache::start(&["track.delay=0s"]).await, Cache::start(&["track.delay=0s"]).await];
    let scene = Scene { cache: Cache::front(&subs).await, site: Site::start().await };
    scene.pages("a b");
    scene.sitemap("sitemap.xml", &[("a", "2026-01-05T10:00:00Z"), ("b", "2026-01-05T10:00:00Z")]);
    assert!(scene.try_track("", &[]).await.stderr.contains("this is a front"));
    let found = subs[0]
        .command(&[&["track", &scene.site.url(""), "--wait", "--json"], POLLS].concat())
        .await;
    let id = found.ok().json()["id"].as_str().unwrap().to_owned();
    for (to, date, text) in
        [("b", "2026-02-05T10:00:00Z", "there"), ("a", "2026-03-05T10:00:00Z", "back")]
    {
        scene.cache.command(&["front", "move", &id, "--to", to]).await.ok();
        scene.page("a", text, "");
        scene.sitemap("sitemap.xml", &[("a", date), ("b", "2026-01-05T10:00:00Z")]);
        scene.says("a", text).await;
    }
    assert_eq!((&*scene.documents().await, scene.requests("b")), ("/ a b", 1));
    assert_eq!(
        subs[1].command(&["track", "list", "--json"]).await.ok().json(),
        serde_json::json!([])
    );
    for sub in &subs {
        sub.command(&["check"]).await.ok();
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn a_cluster_polls_once_and_goes_on_when_its_leader_dies() {
    let services = Services::start().await;
    let arguments = ["track.delay=0s", "cluster.lease=2s"];
    let mut first = services.cache(&arguments).await;
    let scene = Scene { cache: first.join(&arguments).await, site: Site::start().await };
    let pages = tree(&scene);
    scene.sitemap("sitemap.xml", &[("p0", "2026-01-05T10:00:00Z")]);
    assert_eq!(scene.track(POLLS).await["pages"], pages);
    assert_eq!(scene.requests("p"), pages - 1);
    scene.asked("sitemap.xml", 4).await;
    let polls = scene.site.visits("sitemap.xml");
    assert!(polls.len() as u64 <= 3 + (polls[polls.len() - 1].at - polls[0].at).as_secs());

    first.process.kill().await;
    scene.page("p0", "edited", "");
    scene.sitemap("sitemap.xml", &[("p0", "2026-02-05T10:00:00Z")]);
    scene.says("p0", "edited").await;
}

#[tokio::test]
async fn a_site_whose_pages_all_vanish_for_a_while_loses_none() {
    let mishaps =
        [Page::status(404), Page::html("<meta http-equiv=refresh content='0; url=/down'>")];
    for mishap in mishaps {
        let scene = Scene::start().await;
        let paths = numbered(10).join(" ");
        scene.pages(&paths);
        scene.track(RECHECKS).await;
        paths.split(' ').chain([""]).for_each(|path| scene.site.serve(path, [mishap.clone()]));
        until("the outage is shown", async || {
            joined(&scene.listed().await["problems"]).contains("seem to be gone")
        })
        .await;
        scene.says("p3", "p3").await;
        assert_eq!((scene.cache.documents().await.len(), scene.removals().await), (11, 0));

        scene.pages(&paths);
        scene.page("p3", "edited", "");
        scene.says("p3", "edited").await;
        assert_eq!(scene.removals().await, 0);
    }
}

#[tokio::test]
async fn a_maintenance_page_for_every_url_is_not_taken_for_every_pages_removal() {
    let scene = Scene::start().await;
    let paths = numbered(10).join(" ");
    scene.pages(&paths);
    scene.track(RECHECKS).await;
    paths.split(' ').chain([""]).for_each(|path| scene.site.remove(path));
    scene.site.otherwise(|_| Some(Page::html("<p>We are down for maintenance")));
    until("the outage is shown", async || {
        joined(&scene.listed().await["problems"]).contains("seem to be gone")
    })
    .await;
    assert_eq!(scene.removals().await, 0);

    scene.pages(&paths);
    scene.site.otherwise(|_| None);
    for path in paths.split(' ') {
        scene.says(path, path).await;
    }
}

#[tokio::test]
async fn a_maintenance_page_replaces_few_copies_and_those_come_back_before_their_recheck() {
    let scene = Scene::start().await;
    let paths = numbered(300);
    scene.pages(&paths.join(" "));
    scene.track(&["--every=1s", "--recheck=2m"]).await;
    let copies = async || {
        BTreeSet::from_iter(
            scene.cache.documents().await.iter().map(|it| format!("{:?}", it.sha256)),
        )
    };
    let before = copies().await;

    scene.site.remove("");
    paths.iter().for_each(|path| scene.site.remove(path));
    scene.site.otherwise(|_| Some(Page::html("<p>We are down for maintenance")));
    until("the outage is shown", async || {
        joined(&scene.listed().await["problems"]).contains("seem to be gone")
    })
    .await;
    assert!(before.difference(&copies().await).count() < 30);

    scene.pages(&paths.join(" "));
    scene.site.otherwise(|_| None);
    until("every copy is back", async || copies().await == before).await;
}

#[tokio::test]
async fn a_page_that_is_always_busy_does_not_keep_its_site_paused() {
    let scene = Scene::start().await;
    scene.pages("a busy");
    scene.site.serve("busy", [Page::status(503)]);
    let found = scene.try_track("", &["--wait"]).await;
    assert_eq!((found.status, scene.requests("busy")), (3, 2), "{found:?}");

    scene.site.serve("busy", [Page::status(429).header("retry-after", "3600")]);
    let found = scene.try_track("", &["--wait", "--assets"]).await;
    assert!(found.status == 75 && found.stderr.contains("is paused until"), "{found:?}");
}

#[tokio::test]
async fn documents_do_not_expire_while_they_are_tracked_or_after_a_stop() {
    let scene = Scene::with(&["expiry.warn_after=1s", "expiry.remove_after=2s"]).await;
    scene.pages("a b");
    let id = scene.track(RECHECKS).await["id"].as_str().unwrap().to_owned();
    let silent = Site::start().await;
    let provider = scene.cache.add_provider(&silent.url("")).await;
    for _ in ["tracked", "stopped"] {
        provider.notify(silent.put_many(1)).await;
        until("a silent site's page is stored", async || scene.cache.documents().await.len() > 3)
            .await;
        until("that page expires", async || scene.cache.documents().await.len() <= 3).await;
        assert_eq!(scene.documents().await, "/ a b");
        scene.cache.command(&["track", "stop", &id]).await.ok();
    }
}
