//! Deltas by parameter, by header and from signatures, and what they save `lcc pull`.

use std::{fs, io::Cursor};

use base64::{Engine, engine::general_purpose::STANDARD};
use lcc_delta::{Expected, Format, Signatures};
use lcc_model::Sha256;
use reqwest::{Method, Response};

use crate::world::*;

/// Publishes two versions of `a`, which differ in 100 bytes.
async fn two_versions(world: &World, size: usize) -> (Vec<u8>, Vec<u8>) {
    let old = noise(1, size);
    let new = [&old[..size / 2], &noise(2, 100), &old[size / 2..]].concat();
    world.publish("a", old.clone()).await;
    world.publish("a", new.clone()).await;
    (old, new)
}

fn route(old: &[u8], new: &[u8], format: &str) -> String {
    format!("/v1/content/{}?from={}&format={format}", Sha256::of(new), Sha256::of(old))
}

/// Applies the delta in `response`, and returns its size.
pub async fn check(format: Format, response: Response, old: &[u8], new: &[u8]) -> usize {
    assert_eq!(response.status(), 200);
    let (delta, mut made) = (response.bytes().await.unwrap(), Vec::new());
    lcc_delta::apply(format, Cursor::new(old), &delta[..], Expected::of(new), &mut made).unwrap();
    assert!(made == new);
    delta.len()
}

#[tokio::test]
async fn a_delta_is_served_between_any_two_kept_versions_until_they_are_removed() {
    let world = World::start().await;
    let (old, new) = two_versions(&world, 50_000).await;
    for (name, format) in [("gdiff", Format::Gdiff), ("dcz", Format::Dcz)] {
        for (from, to) in [(&old, &new), (&new, &old)] {
            assert!(
                check(format, world.cache.get(&route(from, to, name)).await, from, to).await < 200
            );
        }
    }
    let unknown = world.cache.get(&route(b"other", &new, "gdiff")).await;
    assert_eq!(unknown.status(), 404);
    assert!(unknown.text().await.unwrap().contains("signature list"));
    assert_eq!(world.cache.get(&route(&old, &new, "vcdiff")).await.status(), 400);

    world.notify(remove("a")).await;
    world.idle().await;
    assert_eq!(world.cache.get(&route(&old, &new, "gdiff")).await.status(), 404);
}

#[tokio::test]
async fn the_whole_body_is_sent_when_that_is_smaller() {
    let (world, old, new) = (World::start().await, noise(1, 5000), noise(2, 5000));
    world.publish("a", old.clone()).await;
    world.publish("a", new.clone()).await;
    for format in ["gdiff", "dcz"] {
        let response = world.cache.get(&route(&old, &new, format)).await;
        assert_eq!(response.headers()["content-type"], "application/octet-stream");
        assert!(response.bytes().await.unwrap() == new);
    }
}

#[tokio::test]
async fn a_client_that_offers_a_dictionary_gets_dcz() {
    let world = World::start().await;
    let (old, new) = two_versions(&world, 50_000).await;
    let by_url = format!("/v1/document?url={}", world.site.url("a"));
    for path in [format!("/v1/content/{}", Sha256::of(&new)), by_url] {
        let offer = |dictionary: &[u8], codings| {
            let offer = format!(":{}:", STANDARD.encode(Sha256::of(dictionary).0));
            let request =
                world.cache.request(Method::GET, &path).header("accept-encoding", codings);
            request.header("available-dictionary", offer)
        };
        let ask = |dictionary: &[u8], codings| offer(dictionary, codings).send();
        let response = ask(&old, "gzip, dcz").await.unwrap();
        assert_eq!(response.headers()["content-encoding"], "dcz");
        assert_eq!(response.headers()["vary"], "accept-encoding, available-dictionary");
        assert!(check(Format::Dcz, response, &old, &new).await < 200);
        for (dictionary, codings) in [(&old[..], "gzip, dcz;q=0"), (b"unknown", "dcz")] {
            assert!(ask(dictionary, codings).await.unwrap().bytes().await.unwrap() == new);
        }
        assert_eq!(
            offer(&old, "dcz").header("if-match", "\"x\"").send().await.unwrap().status(),
            412
        );
    }
}

#[tokio::test]
async fn a_version_that_the_cache_never_had_is_described_by_its_signatures() {
    let world = World::start().await;
    let (old, new) = two_versions(&world, 500_000).await;
    let mine = [b"only here", &old[..]].concat();
    let list = Signatures::of(&mine[..], mine.len() as u64).unwrap().encode();
    let post = |list: &[u8]| {
        let path = format!("/v1/content/{}", Sha256::of(&new));
        world.cache.request(Method::POST, &path).body(list.to_vec()).send()
    };
    assert!(check(Format::Gdiff, post(&list).await.unwrap(), &mine, &new).await < 20_000);
    assert_eq!(post(&list[..list.len() - 1]).await.unwrap().status(), 400);
}

#[tokio::test]
async fn a_token_gets_no_delta_of_what_it_may_not_read() {
    let world = World::start().await;
    let (old, new) = two_versions(&world, 5000).await;
    assert_eq!(world.cache.get(&route(&old, &new, "gdiff")).await.status(), 200);
    let (_site, other) = world.add_site().await;
    let token =
        world.cache.command(&["token", "add", "t", "--provider", &other.id]).await.ok().stdout;
    let ask = |method, path: &str| {
        http().request(method, world.cache.url(path)).bearer_auth(token.trim())
    };
    assert_eq!(ask(Method::GET, &route(&old, &new, "gdiff")).send().await.unwrap().status(), 404);
    let batch = [&[1][..], &Sha256::of(&new).0, &Sha256::of(&old).0].concat();
    let reply = ask(Method::POST, "/v1/contents").body(batch).send().await.unwrap();
    assert_eq!(reply.bytes().await.unwrap()[..], [0]);
}

#[tokio::test]
#[ignore = "needs zstd"]
async fn the_zstd_command_decodes_dcz_of_small_and_large_files() {
    for size in [50_000, 9_000_000] {
        let world = World::start().await;
        let (old, new) = two_versions(&world, size).await;
        let dcz = world.cache.get(&route(&old, &new, "dcz")).await.bytes().await.unwrap();
        assert!(dcz.len() < 10_000);
        fs::write(world.cache.path("old"), old).unwrap();
        fs::write(world.cache.path("delta"), dcz).unwrap();
        let mut zstd = tokio::process::Command::new("zstd");
        zstd.args(["-d", "-D", "old", "delta", "-o", "new"]).current_dir(world.cache.path(""));
        Output::of(&mut zstd).await.ok();
        assert!(fs::read(world.cache.path("new")).unwrap() == new);
    }
}
