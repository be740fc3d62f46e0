//! `/metrics`, `/readyz` and the log.

use std::{collections::HashMap, fs};

use reqwest::Method;
use rustix::process::Signal;
use serde_json::{Value, json};

use crate::world::*;

async fn scrape(cache: &Cache) -> String {
    let response = cache.get("/metrics").await;
    assert_eq!(response.status(), 200);
    assert_eq!(response.headers()["content-type"], "text/plain; version=0.0.4; charset=utf-8");
    response.text().await.unwrap()
}

/// The value of each metric, by its name and labels, without `lcc_`.
async fn metrics(cache: &Cache) -> HashMap<String, f64> {
    let sample = |line: &str| {
        let (name, value) = line.strip_prefix("lcc_").unwrap().rsplit_once(' ').unwrap();
        (name.to_owned(), value.parse().unwrap())
    };
    scrape(cache).await.lines().filter(|line| !line.starts_with('#')).map(sample).collect()
}

async fn reaches(cache: &Cache, name: &str, wanted: impl Fn(f64) -> bool) {
    until(name, async || wanted(metrics(cache).await[name])).await;
}

/// Waits until `/readyz` says this, to a caller without a token.
async fn says(cache: &Cache, wanted: &str) {
    until(wanted, async || {
        let response = http().get(cache.url("/readyz")).send().await.unwrap();
        match response.status().as_u16() {
            200 => wanted == "ready",
            503 => response.json::<Value>().await.unwrap()["detail"] == wanted,
            status => panic!("{status}"),
        }
    })
    .await;
}

#[tokio::test]
async fn the_metrics_count_sets_and_each_outcome_of_a_fetch() {
    let world = World::with(&["queue.attempts=2"]).await;
    world.site.put("a", "four");
    world.site.serve("broken", [Page::status(500)]);
    world.notify(["a", "gone", "broken", "http://other.test/"].map(update).concat()).await;
    world.provider.send("partial", "<url").await.refused();
    reaches(&world.cache, r#"fetches_total{outcome="given_up"}"#, |count| count == 1.0).await;

    let found = metrics(&world.cache).await;
    for (name, value) in [
        (r#"sets_total{outcome="accepted"}"#, 1),
        (r#"sets_total{outcome="rejected"}"#, 1),
        (r#"notices_total{outcome="accepted"}"#, 3),
        (r#"notices_total{outcome="rejected"}"#, 1),
        (r#"fetches_total{outcome="stored"}"#, 1),
        (r#"fetches_total{outcome="removed"}"#, 1),
        (r#"fetches_total{outcome="retried"}"#, 1),
        (r#"fetches_total{outcome="unchanged"}"#, 0),
        (r#"queue_urls{state="waiting"}"#, 0),
        ("queue_oldest_age_seconds", 0),
        ("freshness_seconds_count", 1),
        ("documents", 1),
        ("document_bytes", 4),
        ("feed_position", 1),
        ("robot_slots", 64),
        ("catalog_up", 1),
    ] {
        assert_eq!(found[name], f64::from(value), "{name}");
    }
    assert!(0.0 < found["disk_free_bytes"] && found["disk_free_bytes"] <= found["disk_size_bytes"]);
    assert!(metrics(&world.cache).await[r#"http_responses_total{status="200"}"#] >= 2.0);
}

#[tokio::test]
async fn waiting_shows_in_the_ages_and_time_in_the_spool_counts_against_freshness() {
    let world = World::with(&["queue.high_water=2"]).await;
    world.operate("pause", &[]).await;
    for path in ["a", "b"] {
        world.site.put(path, path);
        world.notify(update(path)).await;
    }
    reaches(&world.cache, "spool_oldest_age_seconds", |age| age > 1.0).await;
    let waiting = metrics(&world.cache).await;
    assert!(waiting["queue_oldest_age_seconds"] > 1.0 && waiting["spool_bytes"] > 0.0);
    assert_eq!(waiting[r#"queue_urls{state="waiting"}"#], 1.0);
    assert_eq!(waiting[r#"queue_urls{state="spooled"}"#], 1.0);

    world.operate("resume", &[]).await;
    reaches(&world.cache, "freshness_seconds_count", |count| count == 2.0).await;
    assert_eq!(metrics(&world.cache).await[r#"freshness_seconds_bucket{le="1"}"#], 0.0);
    reaches(&world.cache, "spool_bytes", |bytes| bytes == 0.0).await;
}

#[tokio::test]
async fn a_subscriber_lags_until_it_takes_its_delivery() {
    let (world, hook) = (World::start().await, Site::start().await);
    hook.serve("hook", [Page::status(500)]);
    let wish = json!({"prefix": "", "deliver": "webhook", "target": hook.url("hook")});
    world.cache.request(Method::POST, "/v1/subscriptions").json(&wish).send().await.unwrap();
    world.publish("a", "a").await;
    reaches(&world.cache, "subscriptions_failing", |count| count == 1.0).await;
    reaches(&world.cache, "subscriber_lag_seconds", |lag| lag > 0.3).await;

    hook.put("hook", "");
    reaches(&world.cache, "subscriber_lag_seconds", |lag| lag == 0.0).await;
    let found = metrics(&world.cache).await;
    assert!(found["deliveries_total"] == 1.0 && found["delivery_failures_total"] >= 1.0);
}

#[tokio::test]
async fn the_metrics_need_a_token_that_reads_everything() {
    let (world, open) = (World::start().await, Cache::start(&["--public-read"]).await);
    let limited = world.cache.command(&["token", "add", "one", "--provider", "1"]).await.ok();
    let ask = || http().get(world.cache.url("/metrics"));
    assert_eq!(ask().send().await.unwrap().status(), 401);
    assert_eq!(ask().bearer_auth(limited.stdout.trim()).send().await.unwrap().status(), 403);
    assert_eq!(http().get(open.url("/metrics")).send().await.unwrap().status(), 200);
}

#[tokio::test]
async fn each_role_and_a_front_are_monitored() {
    for (role, own) in [
        ("--roles=uns", "spool_bytes"),
        ("--roles=qm", "freshness_seconds_count"),
        ("--roles=api", "subscriber_lag_seconds"),
    ] {
        let cache = Cache::start(&[role]).await;
        let found = metrics(&cache).await;
        assert!(found.contains_key(own) && found.contains_key("documents"), "{role}");
        says(&cache, "ready").await;
    }
    let subs = [Cache::start(&[]).await, Cache::start(&[]).await];
    let (front, site) = (Cache::front(&subs).await, Site::start().await);
    site.put("a", "a");
    for sub in &subs {
        sub.add_provider(&site.url("")).await.notify(update("a")).await;
    }
    reaches(&front, "documents", |count| count == 2.0).await;
    says(&front, "ready").await;
}

#[tokio::test]
async fn readiness_names_the_parts_that_fail_and_then_the_shutdown() {
    let cache = Cache::start_in(Vec::new(), &["http.shutdown_delay=1h"]).await;
    says(&cache, "ready").await;
    let shift = |from: &str, to: &str| fs::rename(cache.path(from), cache.path(to)).unwrap();
    shift("data/packs", "packs");
    says(&cache, "not ready: content").await;
    shift("data/spool", "spool");
    says(&cache, "not ready: content, spool").await;
    shift("packs", "data/packs");
    shift("spool", "data/spool");
    says(&cache, "ready").await;

    cache.process.signal(Signal::TERM);
    says(&cache, "not ready: shutting down").await;
    assert_eq!(cache.get("/v1/changes").await.status(), 200);
}

#[tokio::test]
#[ignore = "needs PostgreSQL and SeaweedFS"]
async fn readiness_and_the_metrics_follow_postgresql_and_the_bucket() {
    let mut services = Services::start().await;
    let cache = services.cache(&["--public-read"]).await;
    says(&cache, "ready").await;
    services.postgres.stop().await;
    says(&cache, "not ready: catalog").await;
    let text = http().get(cache.url("/metrics")).send().await.unwrap().text().await.unwrap();
    assert!(text.contains("lcc_catalog_up 0") && text.contains("lcc_spool_bytes"), "{text}");
    services.postgres.resume().await;
    services.stop_s3().await;
    says(&cache, "not ready: content").await;
}

#[tokio::test]
async fn the_manual_explains_every_metric() {
    let text = scrape(&Cache::start(&[]).await).await;
    for line in text.lines().filter_map(|line| line.strip_prefix("# TYPE ")) {
        let name = line.split(' ').next().unwrap();
        assert!(include_str!("../../docs/monitoring.md").contains(&format!("`{name}`")), "{name}");
    }
}

#[tokio::test]
#[ignore = "needs Python's prometheus_client"]
async fn prometheus_own_parser_reads_the_metrics() {
    let world = World::start().await;
    world.publish("a", "a").await;
    fs::write(world.cache.path("metrics"), scrape(&world.cache).await).unwrap();
    let mut parser = tokio::process::Command::new("python3");
    parser.arg("tests/e2e/interop/parse_metrics.py").arg(world.cache.path("metrics"));
    let types = Output::of(&mut parser).await.ok().json();
    assert_eq!(types["lcc_freshness_seconds"], "histogram");
    assert_eq!(types["lcc_fetches"], "counter");
    for (name, kind) in types.as_object().unwrap() {
        assert!(name.starts_with("lcc_") && kind != "unknown", "{name} is {kind}");
    }
}

/// The lines that have this value in this field, once the last of them has this message.
async fn lines_until(cache: &Cache, field: &str, value: &Value, last: &str) -> Vec<Value> {
    let mut lines: Vec<Value> = Vec::new();
    until(last, async || {
        let log = cache.process.log();
        lines = log.lines().map(|line| serde_json::from_str(line).expect(line)).collect();
        lines.retain(|line| line[field] == *value);
        lines.iter().any(|line| line["message"] == last)
    })
    .await;
    lines
}

async fn logging_world(arguments: &[&str]) -> World {
    let mut world = World::with(&[&["log.format=json"], arguments].concat()).await;
    world.cache.environment.push(("LCC_LOG", "debug".into()));
    world.cache.process.terminate().await;
    world.cache.restart().await;
    world
}

#[tokio::test]
async fn the_log_follows_one_url_from_its_set_to_its_position_in_the_feed() {
    let world = logging_world(&[]).await;
    world.publish("earlier", "earlier").await;
    world.publish("a", "a").await;
    world.notify(remove("a")).await;

    let lines = lines_until(&world.cache, "url", &json!(world.site.url("a")), "removed").await;
    let story: Vec<_> = (lines.iter())
        .map(|line| json!([line["message"], line["provider"], line["set"], line["position"]]))
        .collect();
    let expected = json!([
        ["queued", "1", 2, null],
        ["fetching", "1", 2, null],
        ["fetched", "1", 2, null],
        ["committed", "1", 2, 2],
        ["removed", "1", 3, 3],
    ]);
    assert_eq!(json!(story), expected);
    lines_until(&world.cache, "set", &json!(2), "set accepted").await;
    let feed: Value = world.cache.json("/v1/changes").await;
    assert!(feed["cursor"].as_str().unwrap().ends_with("-3"), "{feed}");
    assert!(!world.cache.process.log().contains(&world.provider.password));
}

#[tokio::test]
async fn the_log_follows_a_set_through_the_spool() {
    let world = logging_world(&["queue.high_water=2"]).await;
    world.notify(world.site.put_many(2)).await;
    let accepted = lines_until(&world.cache, "kind", &json!("partial"), "set accepted").await;
    let file = &accepted[0]["spooled"];
    assert!(file.is_string());
    let left = lines_until(&world.cache, "spooled", file, "set leaves the spool").await;
    let set = left.iter().map(|line| &line["set"]).find(|set| set.is_number()).unwrap();
    lines_until(&world.cache, "set", set, "committed").await;
}
