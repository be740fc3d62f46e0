//! What the cache writes, read by the programs that people read it with.

use std::fs::{self, File};
use std::time::SystemTime;

use lcc_model::Sha256;
use reqwest::Method;
use serde_json::Value;
use tokio::process::Command;

use crate::world::*;

/// Returns both of the program's outputs.
async fn run(cache: &Cache, program: &str, arguments: &[&str]) -> String {
    let mut command = Command::new(program);
    command.args(arguments).current_dir(cache.path("")).env("no_proxy", "*").kill_on_drop(true);
    let Output { stdout, stderr, .. } = Output::of(&mut command).await.ok();
    stdout + &stderr
}

/// Seven documents with awkward names and bodies, and a removal.
async fn awkward_world() -> World {
    let world = World::start().await;
    let long = format!("{}/{}.html", "d".repeat(150), "f".repeat(150));
    for path in ["a", "a/b", "caf%C3%A9.html", &long, "gone.html"] {
        world.publish(path, path).await;
    }
    world.publish("empty.html", "").await;
    world.publish("large.bin", noise(1, (2 << 20) + 1)).await;
    let opaque = r#"<url c="urn:x:a&amp;b" f="a" b="" mimetype="text/plain" subtype="k:&lt;v"/>"#;
    assert_eq!(world.notify(remove("gone.html") + opaque).await.errors, []);
    world.idle().await;
    world
}

async fn export(cache: &Cache, name: &str) {
    Output::of(cache.reader(&["export"]).arg(cache.path(name))).await.ok();
}

#[tokio::test]
#[ignore = "needs GNU tar"]
async fn gnu_tar_unpacks_an_export_to_the_right_bytes() {
    let World { cache, .. } = &awkward_world().await;
    export(cache, "all.tar.gz").await;
    assert_eq!(run(cache, "tar", &["xzf", "all.tar.gz", "--warning=no-timestamp"]).await, "");

    let read = |name: &str| fs::read(cache.path(name)).unwrap();
    let manifest: Value = serde_json::from_slice(&read("manifest.json")).unwrap();
    let unpacked = manifest["documents"].as_array().unwrap().iter();
    let unpacked = unpacked.map(|listed| Sha256::of(&read(listed["path"].as_str().unwrap())));
    let stored: Vec<_> = cache.documents().await.iter().map(|document| document.sha256).collect();
    assert_eq!((stored.len(), unpacked.collect()), (7, stored));
}

#[tokio::test]
#[ignore = "needs the Python package warcio"]
async fn warcio_checks_every_record() {
    let World { cache, .. } = &awkward_world().await;
    export(cache, "all.warc.gz").await;
    let report = run(cache, "warcio", &["check", "--verbose", "all.warc.gz"]).await;
    // The warcinfo record, the documents, the removal and the end.
    assert_eq!(report.matches("digest pass").count(), 1 + 7 + 1 + 1, "{report}");
}

#[tokio::test]
#[ignore = "needs xmllint"]
async fn queries_and_results_follow_their_schema() {
    let World { cache, .. } = &awkward_world().await;
    let schema = concat!(env!("CARGO_MANIFEST_DIR"), "/xml-schemas/xsd/query.xsd");
    for (attributes, puts) in
        [("", 7), (r#"content="yes""#, 7), (r#"limit="2" removals="no""#, 2), (r#"mime="a/b""#, 0)]
    {
        let query =
            format!(r#"<lococa:query xmlns:lococa="http://www.lococa.org/1.0" {attributes}/>"#);
        fs::write(cache.path("query.xml"), &query).unwrap();
        let response = cache.request(Method::POST, "/v1/query").body(query).send().await.unwrap();
        let result = response.text().await.unwrap();
        assert_eq!(result.matches("<put ").count(), puts, "{attributes}");
        fs::write(cache.path("result.xml"), result).unwrap();
        run(cache, "xmllint", &["--noout", "--schema", schema, "query.xml", "result.xml"]).await;
    }
}

/// `resync-sync` exits with 0 whatever happens, so its verdict is read from its output.
async fn resync(cache: &Cache, mode: &str, verdict: &str) {
    let map = format!("{}={}", cache.url("/resourcesync/"), cache.path("copy").display());
    let token = format!("--access-token={}", cache.token);
    let mut arguments = vec![mode, "--delete", &token, &map];
    // resync 2.0.1 crashes when it is to check the hashes of a change list.
    arguments.extend((mode != "--incremental").then_some("--hash=md5"));
    let report = run(cache, "resync-sync", &arguments).await;
    assert!(report.contains(verdict), "{mode}: {report}");
}

fn copied(cache: &Cache) -> Vec<String> {
    let files = fs::read_dir(cache.path("copy/r")).unwrap();
    let mut texts: Vec<_> =
        files.map(|file| fs::read_to_string(file.unwrap().path()).unwrap()).collect();
    texts.sort();
    texts
}

#[tokio::test]
#[ignore = "needs the Python package resync"]
async fn resync_makes_a_baseline_applies_changes_and_finds_the_copy_in_sync() {
    let world @ World { cache, site, .. } = &World::start().await;
    world.notify(site.put_many(3)).await;
    world.idle().await;
    resync(cache, "--baseline", "SYNCED (same=0, created=3, updated=0, deleted=0)").await;
    assert_eq!(copied(cache), ["page 0", "page 1", "page 2"]);

    world.notify(remove("0")).await;
    world.publish("1", "edited").await;
    world.publish("3", "added").await;
    resync(cache, "--audit", "NOT IN SYNC").await;
    // It also repeats the last change of the baseline, so `created` is more than 1.
    resync(cache, "--incremental", "updated=1, deleted=1)").await;
    assert_eq!(copied(cache), ["added", "edited", "page 2"]);
    resync(cache, "--audit", " IN SYNC (same=3,").await;
}

#[tokio::test]
#[ignore = "needs the Python package resync"]
async fn resync_makes_a_baseline_of_more_than_one_list_holds() {
    const COUNT: u32 = 50_500;
    let world @ World { cache, .. } = &World::on_disk().await;
    world.publish("page", "page").await;
    let fill = format!(
        "BEGIN IMMEDIATE;
         WITH RECURSIVE numbers (n) AS (SELECT 2 UNION ALL SELECT n + 1 FROM numbers WHERE n < {COUNT})
         INSERT INTO urls (id, provider, url) SELECT n, provider, url || n FROM numbers, urls;
         INSERT INTO heads (id, url_id, mime, position, version, number, set_number, confirmed_at)
         SELECT u.id, u.id, mime, u.id, version, number, set_number, confirmed_at
         FROM urls u, heads WHERE u.id > 1;
         INSERT INTO feed (position, document, provider, mime, changed_at, is_removal, moved, relabelled)
         SELECT u.id, u.id, u.provider, mime, changed_at, 0, 0, 0 FROM urls u, feed WHERE u.id > 1;
         UPDATE cache SET feed_head = {COUNT}, last_url = {COUNT}, documents = {COUNT};
         COMMIT"
    );
    let catalog = rusqlite::Connection::open(cache.path("data/catalog.sqlite")).unwrap();
    catalog.execute_batch(&fill).unwrap();

    // To keep the run short, the copy lacks only every hundredth document.
    let changed_at = SystemTime::try_from(cache.documents().await[0].changed_at).unwrap();
    fs::create_dir_all(cache.path("copy/r")).unwrap();
    for id in (1..=COUNT).filter(|id| id % 100 != 0) {
        let path = cache.path(&format!("copy/r/{id}"));
        fs::write(&path, "page").unwrap();
        File::open(path).unwrap().set_modified(changed_at).unwrap();
    }
    resync(cache, "--baseline", "SYNCED (same=49995, created=505, updated=0, deleted=0)").await;
    assert_eq!(copied(cache), vec!["page"; COUNT as usize]);
}
