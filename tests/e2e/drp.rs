//! Reading the cache through DRP, the Distribution and Replication Protocol.

use base64::{Engine, engine::general_purpose::STANDARD};
use lcc_delta::Format;
use lcc_model::Md5;
use reqwest::{Method, Response};

use crate::{deltas::check, world::*};

fn id(bytes: &[u8]) -> String {
    format!("urn:md5:{}", STANDARD.encode(Md5::of(bytes).0))
}

/// Requests `path`, which follows `/drp/PROVIDER`.
async fn get(world: &World, path: &str, headers: &[(&str, &str)]) -> Response {
    let request = world.cache.request(Method::GET, &format!("/drp/{}{path}", world.provider.id));
    headers.iter().fold(request, |it, (name, value)| it.header(*name, *value)).send().await.unwrap()
}

async fn index(world: &World) -> String {
    get(world, ".xml", &[]).await.text().await.unwrap()
}

/// The path and id of each file.
fn files(index: &str) -> Vec<(String, String)> {
    let (mut folders, mut files) = (Vec::new(), Vec::new());
    for line in index.lines() {
        let values: Vec<_> = line.split('"').collect();
        match values[0] {
            "<dir path=" => folders.push(format!("{}/", values[1])),
            "</dir>" => drop(folders.pop()),
            "<file path=" => files.push((folders.concat() + values[1], values[3].into())),
            _ => {}
        }
    }
    files
}

#[tokio::test]
async fn every_document_has_a_file_of_its_own_in_the_index() {
    let world = World::start().await;
    let urls =
        ["", "a b.html", "d", "d/", "d/index.html", "d/e/f", "q?x=1", "urn:isbn:1", "v", "v"];
    let entries = urls.iter().enumerate().map(|(n, url)| {
        world.site.put(&n.to_string(), format!("body {n}"));
        let url = if url.is_empty() { world.site.url("") } else { url.to_string() };
        format!(r#"<url c="{url}" f="{n}" mimetype="text/x-{n}"/>"#)
    });
    assert_eq!(world.notify(entries.collect::<String>()).await.errors, []);
    world.idle().await;

    let files = files(&index(&world).await);
    let paths: Vec<_> = files.iter().map(|(path, _)| path.as_str()).collect();
    let expected = "index.html a%20b.html d~3 d/index.html~4 d/e/f d/index.html q~7 v v~10 ~/~8";
    assert_eq!(paths.join(" "), expected);
    for (path, listed) in &files {
        let response = get(&world, &format!("/{path}"), &[]).await;
        assert_eq!(response.headers()["content-id"], listed, "{path}");
        assert_eq!(id(&response.bytes().await.unwrap()), *listed);
    }
    assert_eq!(get(&world, "/missing", &[]).await.status(), 404);
    let without_token = http().get(world.cache.url("/drp/1.xml")).send().await.unwrap();
    assert_eq!(without_token.status(), 401);
}

#[tokio::test]
async fn an_unchanged_index_costs_a_304_and_a_changed_one_a_delta() {
    let world = World::start().await;
    world.notify(world.site.put_many(2100)).await;
    world.idle().await;
    let first = get(&world, ".xml", &[]).await;
    assert_eq!(first.headers()["content-type"], "application/drp-index");
    let etag = first.headers()["etag"].to_str().unwrap().to_owned();
    let old = first.text().await.unwrap();
    assert_eq!(files(&old).len(), 2100);
    let (old_id, own_id) = (id(old.as_bytes()), old.split('"').nth(5).unwrap());
    let conditions =
        [("if-none-match", &*etag), ("differential-id", &old_id), ("differential-id", own_id)];
    for condition in conditions {
        assert_eq!(get(&world, ".xml", &[condition]).await.status(), 304, "{condition:?}");
    }

    world.publish("new.html", "new").await;
    let (delta, new) = (get(&world, ".xml", &conditions[..2]).await, index(&world).await);
    assert_eq!(delta.headers()["content-id"], id(new.as_bytes()));
    assert!(check(Format::Gdiff, delta, old.as_bytes(), new.as_bytes()).await < 300);
}

#[tokio::test]
async fn a_file_comes_in_the_version_that_is_named_and_as_a_delta_from_the_one_that_is_had() {
    let (world, old) = (World::start().await, noise(1, 9000));
    let new = [&old[..], b"more"].concat();
    world.publish("a", old.clone()).await;
    world.publish("a", new.clone()).await;
    let (old_id, new_id) = (id(&old), format!("urn:sha:AAAA, {}", id(&new)));
    assert!(get(&world, "/a", &[("content-id", &old_id)]).await.bytes().await.unwrap() == old);
    assert_eq!(get(&world, "/a", &[("content-id", &id(b"never"))]).await.status(), 404);

    let delta = get(&world, "/a", &[("content-id", &new_id), ("differential-id", &old_id)]).await;
    let repeated =
        ["content-type", "content-id", "differential-id"].map(|name| &delta.headers()[name]);
    assert_eq!(repeated, ["application/gdiff", &new_id, &old_id]);
    assert!(delta.headers()["vary"].to_str().unwrap().contains("Differential-ID"));
    assert!(check(Format::Gdiff, delta, &old, &new).await < 30);

    let whole = get(&world, "/a", &[("differential-id", &id(b"never"))]).await;
    assert!(!whole.headers().contains_key("differential-id"));
    assert!(whole.bytes().await.unwrap() == new);
}
