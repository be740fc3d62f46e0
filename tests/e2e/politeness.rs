//! The scheduler's rules, as a site sees them. Waits are only checked not to be too short.

use std::time::{Duration, Instant};

use jiff::Timestamp;
use lcc_model::Code;

use crate::world::*;

/// A window that stays closed for the next hours.
fn closed_window() -> String {
    let hour = Timestamp::now().as_second() / 3600;
    format!("{:02}:00-{:02}:00", (hour + 5) % 24, (hour + 6) % 24)
}

#[tokio::test]
async fn retry_after_is_obeyed_across_a_kill_and_removes_nothing() {
    let mut world = World::start().await;
    world.publish("a", "old").await;
    world.site.serve("a", [Page::status(429).header("retry-after", "2"), Page::html("new")]);
    world.notify(update("a")).await;
    until("the pause is known", async || {
        world.provider.status().await.paused.is_some_and(|why| why.contains("429"))
    })
    .await;

    world.cache.kill_and_restart().await;
    assert!(world.stored("a").await.is_some());
    world.idle().await;
    let visits = world.site.visits("a");
    assert!(visits[2].at - visits[1].at >= Duration::from_secs(2));
    assert_eq!(world.stored("a").await.unwrap(), "new");
}

#[tokio::test]
async fn a_site_that_refuses_connections_is_waited_for() {
    let cache = Cache::start(&["queue.attempts=2", "queue.on_exhausted=remove"]).await;
    // Bound but not listening: connections are refused, and no other test gets the port.
    let reserved = tokio::net::TcpSocket::new_v4().unwrap();
    reserved.set_reuseaddr(true).unwrap();
    reserved.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = reserved.local_addr().unwrap();
    let provider = cache.add_provider(&format!("http://{address}/")).await;
    cache.command(&["provider", "set", &provider.id, "--robots", "ignore"]).await.ok();
    provider.notify(update("0") + &update("1")).await;
    until("it has failed often", async || {
        cache.process.log().matches("cannot connect").count() > 6
    })
    .await;

    let site = Site::start_at(address).await;
    site.put_many(2);
    cache.idle().await;
    assert_eq!((cache.documents().await.len(), provider.status().await.error_count), (2, 0));
}

#[tokio::test]
async fn a_url_that_keeps_failing_is_reported_and_its_copy_stays() {
    let world = World::with(&["queue.attempts=3"]).await;
    world.publish("bad", "old").await;
    world.site.serve("bad", [Page::status(500)]);
    world.notify(update("bad") + &world.site.put_many(2)).await;
    world.idle().await;

    assert_eq!(world.site.visits("bad").len(), 1 + 3);
    assert_eq!(world.documents().await, ["bad", "0", "1"]);
    assert_eq!(world.provider.status().await.errors[0].refusal.code, Code(500));
}

#[tokio::test]
async fn a_url_that_keeps_failing_is_given_up_after_a_pause_too() {
    let world = World::with(&["queue.attempts=3"]).await;
    world.site.serve("robots.txt", [Page::status(500), Page::status(404)]);
    world.site.serve("bad", [Page::status(500)]);
    world.notify(update("bad")).await;
    world.idle().await;
    assert_eq!(world.site.visits("bad").len(), 3);
}

#[tokio::test]
async fn a_delay_longer_than_the_life_of_robots_txt_still_lets_pages_through() {
    let world = World::with(&["fetch.robots_ttl=200ms"]).await;
    world.operate("set", &["--delay", "300ms"]).await;
    world.publish("a", "a").await;
    assert!(world.stored("a").await.is_some());
}

#[tokio::test]
async fn robots_txt_is_read_once_and_obeyed_unless_the_operator_says_otherwise() {
    let world = World::with(&["--public-url=https://cache.test/"]).await;
    world
        .site
        .serve("robots.txt", [Page::status(500), Page::html("User-agent: lcc\nDisallow: /1")]);
    world.notify(world.site.put_many(3)).await;
    world.idle().await;
    assert_eq!(
        (world.site.requests(), world.site.visits("robots.txt").len()),
        (vec!["0".into(), "2".into()], 2)
    );
    assert_eq!(world.provider.status().await.errors[0].refusal.code, Code::ROBOTS);
    let agent = world.site.visits("0")[0].headers["user-agent"].to_str().unwrap().to_owned();
    assert!(agent.starts_with("lcc/") && agent.ends_with("(+https://cache.test)"), "{agent}");

    world.operate("set", &["--robots", "ignore"]).await;
    world.publish("1", "").await;
    assert!(world.stored("1").await.is_some());
}

#[tokio::test]
async fn a_redirect_out_of_scope_is_reported_and_never_followed() {
    let (world, outside) = (World::start().await, Site::start().await);
    world.publish("a", "old").await;
    world.site.serve("a", [Page::status(302).header("location", &outside.url("secret"))]);
    world.notify(update("a")).await;
    world.idle().await;
    assert_eq!(world.provider.status().await.errors[0].refusal.code, Code::REDIRECT_OUT_OF_SCOPE);
    assert!(outside.requests().is_empty());
    assert_eq!(world.stored("a").await.unwrap(), "old");
}

#[tokio::test]
async fn the_address_guard_pauses_the_site_and_names_the_flag() {
    let mut world = World::start().await;
    world.cache.arguments.retain(|argument| !argument.starts_with("--allow-net"));
    world.cache.kill_and_restart().await;
    world.notify(world.site.put_many(1)).await;
    let names_the_flag = |why: String| why.contains("--allow-net 127.0.0.1/32");
    until("the reason is told", async || {
        world.provider.status().await.paused.is_some_and(names_the_flag)
    })
    .await;
    assert!(world.site.visits("robots.txt").is_empty() && world.site.requests().is_empty());
}

#[tokio::test]
async fn a_closed_window_holds_its_own_urls_and_no_removal() {
    let world = World::start().await;
    world.site.put("open", "");
    world.notify(format!(r#"<url c="held" window="{}"/><url c="open"/>"#, closed_window())).await;
    until("the other URL is stored", async || world.documents().await == ["open"]).await;

    world.operate("set", &["--window", &closed_window()]).await;
    world.notify(remove("open") + &world.site.put_many(1)).await;
    assert!(world.documents().await.is_empty());
    assert!(world.provider.status().await.paused.unwrap().contains("is closed until"));

    world.operate("set", &["--window", "none"]).await;
    until("the provider's window opens", async || world.documents().await == ["0"]).await;
    assert_eq!(
        (world.site.requests(), world.cache.status().await.queue.waiting),
        (vec!["open".into(), "0".into()], 1)
    );
}

#[tokio::test]
async fn a_higher_priority_takes_the_next_free_slot() {
    // On a shared catalog a provider is leased only after its set is acknowledged.
    let world = World::around(Cache::start_in(Vec::new(), &["fetch.concurrency=1"]).await).await;
    let (urgent_site, urgent) = world.add_site().await;
    world.cache.command(&["provider", "set", &urgent.id, "--priority", "1"]).await.ok();
    let gate = world.site.hold("0");
    world.notify(world.site.put_many(2)).await;
    gate.requested().await;
    urgent.notify(urgent_site.put_many(3)).await;
    gate.release();

    world.idle().await;
    assert!(urgent_site.visits("2")[0].at < world.site.visits("1")[0].at);
}

#[tokio::test]
async fn providers_on_one_origin_share_it_and_one_that_asks_gets_more_connections() {
    let world = World::start().await;
    let twin = world.cache.add_provider(&world.site.url("")).await;
    let entries = world.site.put_many(100);
    tokio::join!(world.notify(&entries), twin.notify(&entries));
    world.idle().await;
    assert_eq!(world.site.most_at_once(), 1);

    world.operate("set", &["--connections", "3"]).await;
    let gates = ["0", "1", "2"].map(|path| world.site.hold(path));
    world.notify(&entries).await;
    for gate in &gates {
        gate.requested().await;
    }
    drop(gates);
    world.idle().await;
    assert_eq!(world.site.most_at_once(), 3);
}

#[tokio::test]
async fn the_delay_and_the_bandwidth_limit_are_kept() {
    let world = World::start().await;
    world.operate("set", &["--delay", "100ms"]).await;
    world.notify(world.site.put_many(2)).await;
    world.idle().await;
    assert!(
        world.site.visits("1")[0].at - world.site.visits("0")[0].at >= Duration::from_millis(100)
    );

    world.operate("set", &["--delay", "0", "--bandwidth", "100000"]).await;
    let start = Instant::now();
    world.publish("large", noise(1, 200_000)).await;
    assert!(start.elapsed() >= Duration::from_secs(1), "one second's worth is free, and no more");
}
