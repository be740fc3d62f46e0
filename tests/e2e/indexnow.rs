//! IndexNow pings, from a site that may never have registered.

use serde_json::{Value, json};
use tokio::process::Command;

use crate::world::*;

const KEY: &str = "0123-key";
const KEY_FILE: &str = "0123-key.txt";

pub async fn start(arguments: &[&str]) -> (Cache, Site) {
    let (cache, site) = (Cache::start(arguments).await, Site::start().await);
    site.put(KEY_FILE, format!("\u{feff}{KEY}\r\n"));
    (cache, site)
}

async fn post(cache: &Cache, ping: Value) -> u16 {
    http().post(cache.url("/IndexNow")).json(&ping).send().await.unwrap().status().as_u16()
}

async fn ping(cache: &Cache, site: &Site, paths: &[&str]) -> u16 {
    let urls: Vec<_> = paths.iter().map(|path| site.url(path)).collect();
    post(cache, json!({"host": "127.0.0.1", "key": KEY, "keyLocation": null, "urlList": urls}))
        .await
}

/// On a slow machine, a ping may be answered 202 before its key has been checked.
pub async fn ping_until(status: u16, cache: &Cache, site: &Site, paths: &[&str]) {
    until("the ping gets its answer", async || ping(cache, site, paths).await == status).await;
}

async fn holds(cache: &Cache, documents: u64) {
    until("the cache holds the pages", async || cache.status().await.documents == documents).await;
}

#[tokio::test]
async fn a_good_key_creates_a_provider_which_a_registration_adopts() {
    let (cache, site) = start(&[]).await;
    site.put("a", "a");
    let get = http().get(cache.url("/indexnow")).query(&[("url", &*site.url("a")), ("key", KEY)]);
    assert!(get.send().await.unwrap().status().is_success());
    holds(&cache, 1).await;

    let provider =
        crate::registration::register(&cache, &site, json!({"url_prefix": site.url("")})).await;
    assert_eq!(provider.status().await.files.used, 1);
    assert_eq!(cache.status().await.providers, 1);
}

#[tokio::test]
async fn a_ping_goes_to_the_longest_prefix_keeps_attributes_and_removes_what_is_gone() {
    let (cache, site) = start(&["indexnow.create_providers=false"]).await;
    site.put("blog/a", "old");
    ping_until(403, &cache, &site, &["blog/a"]).await;

    let blog = cache.add_provider(&site.url("blog/")).await;
    cache.add_provider(&site.url("")).await;
    blog.notify(r#"<url c="a" subtype="kind:post"/>"#).await;
    cache.idle().await;
    site.put("blog/a", "newer");
    assert_eq!(ping(&cache, &site, &["blog/a"]).await, 200);
    cache.idle().await;
    let [document] = &cache.documents().await[..] else { panic!() };
    assert_eq!((document.size, document.subtype.as_deref()), (5, Some("kind:post")));

    site.serve("blog/a", [Page::status(404)]);
    ping(&cache, &site, &["blog/a"]).await;
    holds(&cache, 0).await;
}

#[tokio::test]
async fn urls_wait_for_a_key_file_that_comes_late() {
    let (cache, site) = start(&[]).await;
    site.put("a", "a");
    site.put(KEY_FILE, format!("Not found: {KEY}"));
    assert_eq!(ping(&cache, &site, &["a"]).await, 202);
    ping_until(403, &cache, &site, &["a"]).await;
    assert_eq!((cache.status().await.providers, site.visits("a").len()), (0, 0));

    site.put(KEY_FILE, KEY);
    holds(&cache, 1).await;
}

#[tokio::test]
async fn urls_that_got_202_outlast_a_kill_and_a_clean_stop() {
    let (mut cache, site) = start(&[]).await;
    site.put("a", "a");
    site.put(KEY_FILE, "not yet");
    assert_eq!(ping(&cache, &site, &["a"]).await, 202);
    cache.kill_and_restart().await;
    assert_eq!(cache.process.terminate().await, Some(0));

    site.put(KEY_FILE, KEY);
    cache.restart().await;
    holds(&cache, 1).await;
}

#[tokio::test]
async fn urls_that_got_202_wait_for_room_in_the_budget() {
    let (cache, site) = start(&["indexnow.urls_per_hour=3600"]).await;
    cache.add_provider(&site.url("")).await;
    site.put_many(3);
    let gate = site.hold(KEY_FILE);
    let (first, second) =
        tokio::join!(ping(&cache, &site, &["0"; 3600]), ping(&cache, &site, &["1", "2"]));
    assert_eq!((first, second), (202, 202));
    gate.release();
    holds(&cache, 3).await;
}

#[tokio::test]
async fn unchecked_urls_expire_and_are_capped() {
    let (cache, site) = start(&["indexnow.hold=10ms"]).await;
    site.put_many(2);
    site.put(KEY_FILE, "another");
    assert_eq!(ping(&cache, &site, &["0"]).await, 202);
    until("they expire", async || cache.process.log().contains("pings expired")).await;
    site.put(KEY_FILE, KEY);
    ping_until(200, &cache, &site, &["1"]).await;
    cache.idle().await;
    assert_eq!(site.visits("0").len(), 0);

    let flood = json!({"key": "unchecked", "urlList": vec![site.url(&"x".repeat(8000)); 900]});
    until("the flood is refused", async || post(&cache, flood.clone()).await == 429).await;
}

#[tokio::test]
async fn a_key_speaks_only_for_its_own_folder() {
    let (cache, site) = start(&[]).await;
    let (key_file, page) = (site.url("blog/key.txt"), site.url("blog/a"));
    for (ping, status) in [
        (json!({"key": "short", "urlList": [page]}), 400),
        (json!({"key": KEY, "urlList": []}), 400),
        (json!({"key": KEY, "urlList": ["a.html"]}), 400),
        (json!({"key": KEY, "urlList": vec![&page; 10_001]}), 400),
        (json!({"key": KEY, "host": "other.example", "urlList": [page]}), 422),
        (json!({"key": KEY, "urlList": [page, "http://127.0.0.2/"]}), 422),
        (json!({"key": KEY, "keyLocation": key_file, "urlList": [site.url("blog-old/a")]}), 422),
        (json!({"key": KEY, "keyLocation": key_file, "urlList": [site.url("blog/%2e%2e/a")]}), 422),
    ] {
        assert_eq!(post(&cache, ping.clone()).await, status, "{ping}");
    }
    assert_eq!(site.requests().len(), 0);
}

#[tokio::test]
async fn a_page_that_is_pinged_at_every_save_is_fetched_seldom_and_last_after_a_kill() {
    let (mut cache, site) = start(&[]).await;
    let start = std::time::Instant::now();
    for length in 1..=50 {
        site.put("a", "x".repeat(length));
        ping_until(200, &cache, &site, &["a"]).await;
    }
    let (fetches, periods) = (site.visits("a").len() as u64, start.elapsed().as_secs() / 3);
    assert!(fetches <= 2 + 2 * periods, "{fetches} fetches");

    cache.kill_and_restart().await;
    cache.idle().await;
    assert_eq!(cache.documents().await[0].size, 50);
}

#[tokio::test]
async fn a_flood_is_bounded_by_a_rate_that_leaves_sets_alone() {
    let (cache, site) = start(&["indexnow.urls_per_hour=3"]).await;
    let provider = cache.add_provider(&site.url("")).await;
    ping_until(429, &cache, &site, &["a", "b"]).await;
    assert_eq!(provider.notify(site.put_many(5)).await.received, Some(5));
}

#[tokio::test]
#[ignore = "needs the Python package index-now-for-python"]
async fn the_client_from_pypi_submits_one_url_and_a_batch() {
    let (cache, site) = start(&[]).await;
    site.put_many(3);
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/interop/indexnow_client.py");
    let arguments = [script, &cache.url("/indexnow"), &site.url(""), KEY];
    Output::of(Command::new("python3").args(arguments)).await.ok();
    holds(&cache, 3).await;
}

#[tokio::test]
async fn a_ping_gives_a_failing_url_no_new_attempts() {
    let (cache, site) =
        start(&["queue.attempts=2", "queue.retry_first=1h", "queue.retry_max=1h"]).await;
    let provider = cache.add_provider(&site.url("")).await;
    site.serve("a", [Page::status(500)]);
    ping_until(200, &cache, &site, &["a"]).await;
    until("it has failed once", async || {
        !site.visits("a").is_empty() && cache.status().await.queue.fetching == 0
    })
    .await;
    ping(&cache, &site, &["a"]).await;
    cache.idle().await;
    assert!(provider.status().await.errors[0].refusal.reason.contains("2 attempts"));
}

#[tokio::test]
async fn pings_are_passed_on_together_after_an_outage_and_a_kill() {
    let engine = Site::start().await;
    engine.serve("indexnow?noreping", [Page::status(503)]);
    let forward = format!("indexnow.forward={}", engine.url("indexnow"));
    let (mut cache, site) = start(&[&forward]).await;
    ping_until(200, &cache, &site, &["a"]).await;
    assert_eq!(ping(&cache, &site, &["b", "a"]).await, 200);
    let marked = http().get(cache.url("/indexnow?noreping"));
    let marked = marked.query(&[("url", &*site.url("c")), ("key", KEY)]);
    assert_eq!(marked.send().await.unwrap().status(), 200);
    until("it has tried twice", async || engine.requests().len() > 1).await;
    cache.process.kill().await;

    engine.serve("indexnow?noreping", [Page::status(200)]);
    let tries = engine.requests().len();
    cache.restart().await;
    until("nothing waits", async || forwards(&cache) == 0).await;
    let [visit] = &engine.visits("indexnow?noreping")[tries..] else { panic!() };
    let expected =
        json!({"host": "127.0.0.1", "key": KEY, "urlList": [site.url("a"), site.url("b")]});
    let mut sent: Value = serde_json::from_slice(&visit.body).unwrap();
    sent["urlList"].as_array_mut().unwrap().sort_by_key(Value::to_string);
    assert_eq!(sent, expected);
}

#[tokio::test]
async fn two_caches_that_pass_pings_to_each_other_fetch_a_page_once_each() {
    let (mut first, site) = start(&[]).await;
    let second = Cache::start(&[&format!("indexnow.forward={}", first.url("/indexnow"))]).await;
    first.arguments.push(format!("--set=indexnow.forward={}", second.url("/indexnow")));
    first.kill_and_restart().await;
    site.put("a", "a");
    assert!(ping(&first, &site, &["a"]).await < 300);
    holds(&first, 1).await;
    holds(&second, 1).await;
    until("nothing waits", async || forwards(&first) + forwards(&second) == 0).await;
    assert_eq!(site.visits("a").len(), 2);
}

/// The number of pings that wait to be passed on.
fn forwards(cache: &Cache) -> usize {
    walkdir::WalkDir::new(cache.path("data/forwards")).min_depth(2).into_iter().flatten().count()
}
