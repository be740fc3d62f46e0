//! The feed and the content over HTTP.

use lcc_model::{Change, ChangePage, Md5, Sha256};
use reqwest::Method;
use serde_json::{Value, json};

use crate::world::*;

async fn problem(response: reqwest::Response) -> (u16, String) {
    assert_eq!(response.headers()["content-type"], "application/problem+json");
    (response.status().as_u16(), response.json::<Value>().await.unwrap()["detail"].to_string())
}

#[tokio::test]
async fn a_change_has_the_documented_shape() {
    let world = World::start().await;
    let page = Page::html("<p>")
        .header("content-type", "Text/HTML; charset=ISO-8859-1")
        .header("x-robots-tag", "noindex");
    world.site.serve("a", [page]);
    world.notify(r#"<url c="urn:isbn:1" f="a" subtype="lang:en" mtime="20021005143000"/>"#).await;
    world.idle().await;

    let mut change = world.cache.json::<Value>("/v1/changes").await["changes"][0].take();
    for time in ["fetched_at", "changed_at"] {
        change
            .as_object_mut()
            .unwrap()
            .remove(time)
            .unwrap()
            .as_str()
            .unwrap()
            .parse::<jiff::Timestamp>()
            .unwrap();
    }
    let expected = json!({
        "op": "put", "provider": world.provider.id, "url": "urn:isbn:1", "mime": "text/html", "charset": "iso-8859-1",
        "browse_url": null, "subtype": "lang:en", "size": 3, "md5": Md5::of(b"<p>"), "sha256": Sha256::of(b"<p>"),
        "modified_at": "2002-10-05T14:30:00Z", "noindex": true, "content": format!("/v1/content/{}", Sha256::of(b"<p>")),
    });
    assert_eq!(change, expected);
}

#[tokio::test]
async fn a_waiting_reader_gets_the_next_change_that_it_asked_for() {
    let world = World::start().await;
    world.publish("wanted", "").await;
    let cursor = world.cache.json::<ChangePage>("/v1/changes").await.cursor;
    let query = format!("/v1/changes?wait=60&since={cursor}&url={}", world.site.url("wanted"));
    let (page, ()) = tokio::join!(world.cache.json::<ChangePage>(&query), async {
        world.publish("other", "").await;
        world.notify(remove("wanted")).await;
    });
    assert!(matches!(page.changes[..], [Change::Delete(_)]), "{page:?}");
}

#[tokio::test]
async fn content_is_immutable_sandboxed_ranged_and_gone_once_removed() {
    let (world, body) = (World::start().await, noise(1, 3 << 20));
    world.publish("a", body.clone()).await;
    let path = world.cache.documents().await.remove(0).content;
    let with = async |name, value| {
        world.cache.request(Method::GET, &path).header(name, value).send().await.unwrap()
    };

    let whole = world.cache.get(&path).await;
    let headers = whole.headers().clone();
    assert!(whole.bytes().await.unwrap() == body);
    assert_eq!(
        [&headers["content-security-policy"], &headers["x-content-type-options"]],
        ["sandbox", "nosniff"]
    );
    assert!(headers["cache-control"].to_str().unwrap().contains("immutable"));
    assert_eq!(with("if-none-match", headers["etag"].to_str().unwrap()).await.status(), 304);
    assert_eq!(
        with("range", "bytes=1048570-1048579").await.bytes().await.unwrap(),
        body[1048570..1048580]
    );

    for (name, value, status) in [("range", "bytes=9999999-", 416), ("if-match", "\"x\"", 412)] {
        let refused = with(name, value).await;
        assert!(refused.status() == status && refused.headers()["cache-control"] == "no-store");
    }

    world.notify(remove("a")).await;
    assert_eq!(world.cache.get(&path).await.status(), 404);
}

#[tokio::test]
async fn no_cache_on_the_way_may_keep_an_answer_that_changes() {
    let cache = Cache::start(&["--public-read"]).await;
    for path in ["/v1/changes", "/v1/status", "/v1/export.tar.gz", "/resourcesync/changelist.xml"] {
        assert_eq!(cache.get(path).await.headers()["cache-control"], "no-cache", "{path}");
    }
}

#[tokio::test]
async fn a_page_that_was_just_served_from_memory_is_gone_with_its_removal() {
    let world = World::start().await;
    world.publish("a", "a small page").await;
    let path = world.cache.documents().await.remove(0).content;
    for _ in 0..2 {
        let part = world.cache.request(Method::GET, &path).header("range", "bytes=2-6").send();
        assert_eq!(part.await.unwrap().text().await.unwrap(), "small");
    }
    world.notify(remove("a")).await;
    assert_eq!(world.cache.get(&path).await.status(), 404);
}

#[tokio::test]
async fn reading_needs_a_token_unless_the_cache_is_public() {
    let (closed, public) = (Cache::start(&[]).await, Cache::start(&["--public-read"]).await);
    let anonymous = async |cache: &Cache, path| http().get(cache.url(path)).send().await.unwrap();
    let (status, detail) = problem(anonymous(&closed, "/v1/changes").await).await;
    assert!(
        status == 401 && detail.contains("lcc token add") && detail.contains("LCC_TOKEN"),
        "{detail}"
    );
    assert_eq!(
        [
            anonymous(&closed, "/healthz").await.status(),
            anonymous(&public, "/v1/changes").await.status()
        ],
        [200; 2]
    );

    closed.status().await;
    closed.command(&["token", "revoke", "tests"]).await.ok();
    until("the token is refused", async || closed.get("/v1/status").await.status() == 401).await;
}

#[tokio::test]
async fn a_bad_request_names_its_mistake() {
    let (cache, other) = (Cache::start(&[]).await, Cache::start(&[]).await);
    let foreign = format!("since={}", other.json::<ChangePage>("/v1/changes").await.cursor);
    for (query, status, named) in [
        ("sinse=1", 400, "sinse"),
        ("since=x", 400, "since"),
        ("limit=0", 400, "limit"),
        ("wait=soon", 400, "wait"),
        ("mime=html", 400, "mime"),
        ("changed_after=01/02/2026", 400, "changed_after"),
        (&foreign, 410, "start again"),
    ] {
        let (got, detail) = problem(cache.get(&format!("/v1/changes?{query}")).await).await;
        assert!(got == status && detail.contains(named), "{query}: {got} {detail}");
    }
    assert_eq!(problem(cache.get("/v1/status?x=1").await).await.0, 400);
    assert_eq!(problem(cache.get("/v1/nothing").await).await.0, 404);
}
