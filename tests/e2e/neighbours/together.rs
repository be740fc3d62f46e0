//! All the bad neighbours at once, in a process with 1 GiB of addresses and 1,024 files.

use rand::{SeedableRng, rngs::SmallRng};

use super::*;
use crate::subscriptions::receiver::Receiver;

#[tokio::test]
#[ignore = "needs prlimit, and takes long"]
async fn a_good_provider_and_a_good_reader_finish_beside_all_the_bad_neighbours() {
    let settings =
        ["intake.full_sets_per_day=9999", "subscriptions.per_token=9999", "queue.retry_max=5s"];
    let mut bad = World::around(Cache::start_in(Vec::new(), &settings).await).await;
    bad.cache.confine(&["--as=1073741824", "--nofile=1024"]).await;
    let cache = &bad.cache;
    store_many(&bad, 600, 8000).await;
    bad.publish("large", noise(1, 8 << 20)).await;
    let large = cache.documents().await.pop().unwrap().content;
    let (mut good, living) = ([Oracle::start(cache).await], Receiver::start());
    let follower = Follower::start(cache);

    let slow = Sluggard::start(70).await;
    notify_all(cache, &slow.urls).await;
    let mut costly_sites = Vec::new();
    for n in 0..12 {
        let (site, provider) = bad.add_site().await;
        site.serve(
            "robots.txt",
            [robots_txt(20_000, |rule| format!("/{}{rule}z", ["*a*", "a/"][n.min(1)]))],
        );
        site.serve("busy", [Page::status(503).header("retry-after", "86400")]);
        site.put("large", vec![n as u8; 4 << 20]);
        provider.notify(site.put_many(3) + &update("large") + &update("busy")).await;
        costly_sites.push(site);
    }
    subscribe_many(cache, "", 1000, &slow.urls).await;
    subscribe(cache, &bad.site.url("last"), &living.url("hook")).await;
    let never =
        format!(r#"<url c="a" window="{}!Mon-Sun"/>"#, "01:00-02:00 Europe/Paris;".repeat(15));
    let elsewhere = "/v1/changes?wait=300&prefix=http://nothing.test/";
    let besiege = async {
        bad.notify(never.repeat(300)).await;
        tokio::join!(
            idle_readers(cache, 300, "/v1/changes?limit=10000"),
            idle_readers(cache, 1000, &large),
            idle_readers(cache, 100, "/v1/export.tar.gz"),
            idle_readers(cache, 2000, elsewhere),
            open_sets(cache, &bad.provider, 1000),
        )
    };
    let mut random = SmallRng::seed_from_u64(1);
    let mut send_sets = async || {
        for _ in 0..15 {
            // A full port may close a connection that waits, so a client tries again.
            while good[0].send_random(&mut random).await.received.is_none() {}
        }
    };
    let (_crowds, ()) = tokio::join!(besiege, send_sets());
    send_sets().await;
    assert_eq!(http().get(cache.url("/readyz")).send().await.unwrap().status(), 200);
    bad.site.put("last", "");
    bad.notify(update("last")).await;
    living.gets("put last").await;

    until("the good provider's pages are right", async || {
        good[0].verify(&cache.documents().await).is_ok()
    })
    .await;
    let copy = cache.path("copy");
    let pull =
        Output::of(cache.reader(&["pull", "--json", "--provider=2"]).arg(copy)).await.ok().json();
    let stored = cache.documents().await.into_iter().filter(|document| document.provider.0 == 2);
    assert_eq!(pull["documents"], stored.count());
    until("the costly sites have asked for patience", async || {
        costly_sites.iter().all(|site| site.visits("busy").len() == 1)
    })
    .await;
    follower.agrees_with(cache).await.unwrap();
    cache.command(&["check"]).await.ok();
    let log = cache.process.log();
    assert!(!log.contains("cannot commit") && !log.contains("open files ("), "{log}");
}
