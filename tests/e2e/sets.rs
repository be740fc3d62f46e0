//! The provider protocol over HTTP.

use lcc_model::{Code, ProviderStatus};
use serde_json::{Value, json};

use crate::world::*;

fn request(world: &World, path: &str) -> reqwest::RequestBuilder {
    let Provider { id, password, .. } = &world.provider;
    http().post(world.cache.url(path)).basic_auth(id, Some(password))
}

/// Posts as `curl -d` does.
async fn post(world: &World, body: impl Into<reqwest::Body>) -> (u16, String) {
    let request =
        request(world, "/v1/sets").header("content-type", "application/x-www-form-urlencoded");
    let response = request.body(body).send().await.unwrap();
    (response.status().as_u16(), response.text().await.unwrap())
}

async fn post_json(world: &World, body: impl Into<reqwest::Body>) -> (u16, Value) {
    let (status, text) = post(world, body).await;
    (status, serde_json::from_str(&text).unwrap())
}

#[tokio::test]
async fn json_reads_the_same_in_any_key_order_and_encoding() {
    let world = World::start().await;
    world.site.put("%C3%A9", "é");
    let urls =
        r#"[{"c": "é", "len": 2.0, "mtime": 1700000000, "f": null}, "http://other.example/", {}]"#;
    let set =
        format!("\u{feff}\r\n{{\"urls\": {urls}, \"urlprefix\": \"{}\"}}\r\n", world.site.url(""));
    let utf16: Vec<u8> = set.encode_utf16().flat_map(u16::to_be_bytes).collect();
    for body in [set[3..].into(), set.into_bytes(), utf16] {
        let (status, result) = post_json(&world, body).await;
        assert_eq!(
            (status, &result["set_accepted"], &result["received"]),
            (200, &json!({"received": 1}), &json!(1))
        );
        assert_eq!(result["errors"][0]["url"], "http://other.example/");
        assert_eq!(result["errors"][1]["code"], Code::BAD_URL.0);
        world.idle().await;
    }
    assert_eq!(world.site.requests(), ["%C3%A9"]);
}

#[tokio::test]
async fn a_large_json_set_keeps_its_order_and_lists_every_error() {
    let world = World::start().await;
    world.site.put("a", "a");
    let mut urls = vec![json!({"c": "a", "op": "delete"})];
    urls.extend((0..8000).map(|n| json!({"c": format!("http://other.example/{n}")})));
    urls.push(json!({"c": "a"}));
    let (_, result) =
        post_json(&world, json!({"urls": urls, "urlprefix": world.site.url("")}).to_string()).await;
    assert_eq!(result["errors"].as_array().unwrap().len(), 8000);
    world.idle().await;
    assert_eq!(world.documents().await, ["a"]);
}

#[tokio::test]
async fn a_set_that_is_not_understood_changes_nothing() {
    let world = World::with(&["intake.max_set_urls=2"]).await;
    world.publish("a", "a").await;
    let huge = format!(r#"{{"set": "full", "urls": ["{}"]}}"#, "x".repeat(4 << 20));
    for (body, status, reason) in [
        (r#"{"set": "full", "urls": ["#, 400, "cut off"),
        (r#"{"set": "full", "urls": []} x"#, 400, "follows"),
        (r#"{"set": "full", "url": []}"#, 400, "is not set, urlprefix or urls"),
        (r#"{"set": "full"}"#, 400, "no urls"),
        (r#"{"set": "full", "urls": [7]}"#, 400, "entry 1"),
        (r#"{"set": "all", "urls": []}"#, 400, "full or partial"),
        (r#"{"set": "full", "urls": ["x", "y", "z"]}"#, 413, "intake.max_set_urls"),
        (&huge, 413, "64 KiB"),
        (r#"<lococa:set set="full">"#, 400, "cut off"),
        ("", 400, "cut off"),
    ] {
        let (answered, text) = post(&world, body.to_owned()).await;
        assert!(
            answered == status && text.contains("set_rejected") && text.contains(reason),
            "{answered} {text}"
        );
    }
    assert_eq!(world.documents().await, ["a"]);
}

#[tokio::test]
async fn xml_is_answered_in_xml_and_the_2002_dialect_brings_its_own_password() {
    let world = World::start().await;
    let (status, text) = post(&world, world.provider.set("partial", &world.site.put_many(2))).await;
    assert!(status == 200 && text.contains(r#"<set_accepted received="2""#), "{text}");

    let Provider { id, password, .. } = &world.provider;
    for (password, status) in [("wrong", 401), (password, 200)] {
        let document = format!(
            r#"<lococa:notify><init><provider id="{id}" password="{password}"/></init>
               <set set="complete"><url curl="1"/></set></lococa:notify>"#
        );
        let response =
            http().post(world.cache.url("/v1/sets")).body(document).send().await.unwrap();
        assert_eq!(response.status(), status);
    }
    world.idle().await;
    assert_eq!(world.documents().await, ["1"]);
}

#[tokio::test]
async fn a_missing_or_wrong_password_is_challenged() {
    let world = World::start().await;
    for path in ["/v1/sets", "/v1/connections"] {
        let post = || http().post(world.cache.url(path)).body(r#"{"urls": []}"#);
        for request in
            [post(), post().basic_auth("1", Some("wrong")), post().bearer_auth(&world.cache.token)]
        {
            let response = request.send().await.unwrap();
            assert_eq!(response.status(), 401);
            assert_eq!(response.headers()["content-type"], "application/problem+json");
            assert!(response.headers()["www-authenticate"].as_bytes().starts_with(b"Basic"));
        }
    }
}

#[tokio::test]
async fn a_connection_hears_of_failed_fetches() {
    let world = World::start().await;
    world.notify(update("missing")).await;
    world.idle().await;
    let status: ProviderStatus =
        request(&world, "/v1/connections").send().await.unwrap().json().await.unwrap();
    assert_eq!((status.seq, status.errors[0].refusal.code), (2, Code(404)));
}
