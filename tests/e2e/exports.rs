//! The same selection of documents, read over HTTP in each output format.

use std::collections::BTreeMap;
use std::io::Read;

use base64::{Engine, engine::general_purpose::STANDARD};
use flate2::read::{GzDecoder, MultiGzDecoder};
use lcc_model::{ChangePage, DocumentPage, Sha256};
use reqwest::Method;
use serde_json::Value;

use crate::world::*;

pub fn unpack(bytes: &[u8]) -> std::io::Result<BTreeMap<String, Vec<u8>>> {
    let mut files = BTreeMap::new();
    for entry in tar::Archive::new(GzDecoder::new(bytes)).entries()? {
        let (mut entry, mut content) = (entry?, Vec::new());
        entry.read_to_end(&mut content)?;
        assert!(files.insert(entry.path()?.display().to_string(), content).is_none());
    }
    Ok(files)
}

async fn bytes(cache: &Cache, path: &str) -> Vec<u8> {
    cache.get(path).await.error_for_status().unwrap().bytes().await.unwrap().into()
}

async fn xml_query(cache: &Cache, query: &str) -> String {
    cache
        .request(Method::POST, "/v1/query")
        .body(query.to_owned())
        .send()
        .await
        .unwrap()
        .text()
        .await
        .unwrap()
}

#[tokio::test]
async fn a_tar_export_has_the_content_the_removals_and_a_cursor_to_go_on_from() {
    let world = World::start().await;
    let long = format!("{}/{}.html", "d".repeat(150), "f".repeat(150));
    for path in ["a", "a/b", "gone.html", &long] {
        world.publish(path, path).await;
    }
    world.notify(remove("gone.html")).await;

    let mut files = unpack(&bytes(&world.cache, "/v1/export.tar.gz").await).unwrap();
    let manifest: Value = serde_json::from_slice(&files.remove("manifest.json").unwrap()).unwrap();
    assert_eq!(
        (files.len(), &manifest["removed"][0]["url"]),
        (3, &world.site.url("gone.html").into())
    );
    for document in manifest["documents"].as_array().unwrap() {
        let content = String::from_utf8_lossy(&files[document["path"].as_str().unwrap()]);
        assert_eq!(document["url"], world.site.url(&content));
    }

    world.publish("later.html", "later").await;
    let next = format!("/v1/export.tar.gz?since={}", manifest["cursor"].as_str().unwrap());
    assert_eq!(
        unpack(&bytes(&world.cache, &next).await).unwrap().into_values().next().unwrap(),
        b"later"
    );
}

#[tokio::test]
async fn a_stalled_export_holds_up_nothing_and_keeps_its_moment() {
    let world = World::start().await;
    for n in 0..4 {
        world.publish(&format!("{n}.html"), noise(n, 4 << 20)).await;
    }
    let stalled = world.cache.get("/v1/export.tar.gz").await;

    world.notify(remove("3.html")).await;
    world.publish("2.html", "edited").await;
    world.cache.command(&["compact"]).await.ok();

    let files = unpack(&stalled.bytes().await.unwrap()).unwrap();
    assert!(files.into_values().take(4).eq((0..4).map(|n| noise(n, 4 << 20))));
}

#[tokio::test]
async fn an_export_that_fails_halfway_is_not_mistaken_for_a_whole_one() {
    let world = World::on_disk().await;
    world.publish("a", noise(1, 600_000)).await;
    world.publish("b", noise(2, 1000)).await;
    let pack =
        std::fs::read_dir(world.cache.path("data/packs")).unwrap().next().unwrap().unwrap().path();
    let pack = std::fs::File::options().write(true).open(pack).unwrap();
    pack.set_len(pack.metadata().unwrap().len() - 10).unwrap();

    for form in ["tar", "warc"] {
        let response = world.cache.get(&format!("/v1/export.{form}.gz")).await;
        assert!(response.bytes().await.is_err(), "{form}");
    }
}

#[tokio::test]
async fn the_xml_api_gives_rows_or_rows_with_content() {
    let (world, large) = (World::start().await, noise(1, (1 << 20) + 2));
    world.publish("a", large.clone()).await;
    world.publish("b", "").await;

    let rows = xml_query(&world.cache, r#"<lococa:query mime="text/*" limit="1"/>"#).await;
    assert!(
        rows.matches("<put ").count() == 1
            && rows.contains(r#"more="true""#)
            && !rows.contains("<content>"),
        "{rows}"
    );
    let full = xml_query(&world.cache, r#"<query content="yes"/>"#).await;
    let content = full.split("<content>").nth(1).unwrap().split('<').next().unwrap();
    assert!(STANDARD.decode(content).unwrap() == large);
    assert!(
        xml_query(&world.cache, r#"<query mimetype="text/html"/>"#)
            .await
            .contains("unknown parameter")
    );
}

#[tokio::test]
async fn a_document_is_served_under_its_own_type_with_its_kept_versions() {
    let world = World::start().await;
    world.publish("a", "one").await;
    world.publish("a", "two").await;
    let url = world.site.url("a");

    let current = world.cache.get(&format!("/v1/document?url={url}")).await;
    assert_eq!(
        [&current.headers()["content-type"], &current.headers()["content-security-policy"]],
        ["text/html", "sandbox"]
    );
    assert_eq!(current.headers().len(), current.headers().keys_len(), "a header is repeated");
    let again = world.cache.request(reqwest::Method::GET, &format!("/v1/document?url={url}"));
    let again = again.header("if-none-match", &current.headers()["etag"]).send().await.unwrap();
    assert_eq!(again.status(), 304);
    // A browser puts these in place of the ones that it has stored.
    for name in ["content-type", "cache-control", "etag", "vary"] {
        assert_eq!(again.headers()[name], current.headers()[name]);
    }
    assert_eq!(current.text().await.unwrap(), "two");
    let versions =
        world.cache.json::<Value>(&format!("/v1/versions?url={url}")).await["versions"].take();
    let older =
        format!("/v1/document?url={url}&version={}", versions[1]["sha256"].as_str().unwrap());
    assert_eq!(bytes(&world.cache, &older).await, b"one");
}

#[tokio::test]
async fn a_limited_token_sees_its_providers_only_on_every_route() {
    let mut world = World::start().await;
    world.publish("secret.html", "secret").await;
    let (site, provider) = world.add_site().await;
    provider.notify(site.put_many(1)).await;
    world.idle().await;
    let token = world
        .cache
        .command(&["token", "add", "limited", "--provider", &provider.id])
        .await
        .ok()
        .stdout;
    world.cache.token = token.trim().into();
    let cache = &world.cache;

    assert_eq!(cache.json::<ChangePage>("/v1/changes").await.changes.len(), 1);
    assert_eq!(
        (
            cache.json::<DocumentPage>("/v1/documents").await.documents.len(),
            cache.status().await.documents
        ),
        (1, 1)
    );
    let mut streams = vec![xml_query(cache, "<query/>").await];
    for path in ["/v1/export.tar.gz", "/v1/export.warc.gz"] {
        let mut plain = Vec::new();
        MultiGzDecoder::new(&bytes(cache, path).await[..]).read_to_end(&mut plain).unwrap();
        streams.push(String::from_utf8_lossy(&plain).into());
    }
    for list in ["resourcelist", "changelist"] {
        streams.push(cache.get(&format!("/resourcesync/{list}.xml")).await.text().await.unwrap());
    }
    for stream in streams {
        assert!(stream.contains(&site.url("0")) && !stream.contains("secret"), "{stream}");
    }

    let (url, sha256) = (world.site.url("secret.html"), Sha256::of(b"secret"));
    for path in [
        format!("/v1/content/{sha256}"),
        format!("/v1/document?url={url}"),
        format!("/v1/versions?url={url}"),
        "/resourcesync/r/1".into(),
    ] {
        assert_eq!(cache.get(&path).await.status(), 404, "{path}");
    }
    assert_eq!(cache.get("/resourcesync/r/2").await.status(), 200);
    assert_eq!(
        cache.get(&format!("/v1/changes?provider={}", world.provider.id)).await.status(),
        403
    );
}
