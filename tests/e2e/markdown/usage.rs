//! What a site allows to be done with its pages, in both feeds.

use super::*;

/// The `usage` of each document by its path, once both feeds agree on it.
async fn usages(world: &World) -> Value {
    world.cache.extracted().await;
    let read = async |query: &str| -> Value {
        let listed: Value =
            world.cache.json(&format!("/v1/documents?mime=text/html&{query}")).await;
        let path = |put: &Value| put["url"].as_str().unwrap().replace(&world.site.url(""), "");
        listed["documents"]
            .as_array()
            .unwrap()
            .iter()
            .map(|put| (path(put), put["usage"].clone()))
            .collect()
    };
    let bytes = read("").await;
    if bytes == read("as=markdown").await { bytes } else { Value::Null }
}

async fn becomes(world: &World, expected: Value) {
    until(&format!("the usage is {expected}"), async || usages(world).await == expected).await;
}

fn robots(world: &World, lines: &str) {
    world.site.serve("robots.txt", typed("text/plain", format!("User-agent: *\n{lines}\n")));
}

#[tokio::test]
async fn headers_and_robots_txt_are_joined_and_a_refusal_wins() {
    let world = World::start().await;
    robots(&world, "Content-Signal: search=yes, ai-input=yes\nContent-Usage: /paid/ train-ai=n");
    let refusing = Page::html(page("B.", 1)).header("content-signal", "ai-input=no");
    world.site.serve("b", [refusing.header("content-usage", "translate=y")]);
    world.notify(update("b")).await;
    world.publish("paid/c", page("C.", 1)).await;
    let expected = json!({
        "b": {"search": true, "ai-input": false, "translate": true},
        "paid/c": {"search": true, "ai-input": true, "ai-train": false},
    });
    assert_eq!(usages(&world).await, expected);

    let document = world.cache.get(&format!("/v1/document?url={}", world.site.url("b"))).await;
    assert_eq!(document.headers()["content-signal"], "ai-input=no, search=yes, translate=yes");
}

#[tokio::test]
async fn a_304_may_bring_a_new_refusal_and_keeps_the_old_one_if_it_is_silent() {
    let world = World::start().await;
    let first = Page::html(page("A.", 1)).header("etag", "\"1\"");
    let refusing = Page::status(304).header("content-usage", "train-ai=n");
    world.site.serve("a", [first, refusing, Page::status(304)]);
    for expected in [Value::Null, json!({"ai-train": false}), json!({"ai-train": false})] {
        world.notify(update("a")).await;
        assert_eq!(usages(&world).await, json!({"a": expected}));
    }
}

#[tokio::test]
async fn a_change_of_robots_txt_alone_reaches_the_readers_without_a_fetch_of_any_page() {
    let (world, mut reader) = (World::with(&["fetch.robots_ttl=30ms"]).await, Reader::default());
    for path in ["a", "paid/b"] {
        world.publish(path, page("Open.", 1)).await;
    }
    reader.news(&world.cache).await;

    robots(&world, "Content-Usage: /paid/ train-ai=n");
    becomes(&world, json!({"a": null, "paid/b": {"ai-train": false}})).await;
    assert_eq!(reader.news(&world.cache).await, ["put paid/b"]);

    world.site.serve("robots.txt", [Page::status(503)]);
    let asked = world.site.visits("robots.txt").len();
    until("it has failed twice", async || world.site.visits("robots.txt").len() > asked + 1).await;
    assert_eq!(reader.news(&world.cache).await, NOTHING);
    robots(&world, "Allow: /");
    becomes(&world, json!({"a": null, "paid/b": null})).await;
    assert_eq!(world.site.requests(), ["a", "paid/b"]);
}

#[tokio::test]
async fn a_notice_of_robots_txt_has_it_read_at_once() {
    let world = World::start().await;
    world.publish("a", page("Open.", 1)).await;
    robots(&world, "Content-Signal: search=no");
    world.notify(update("robots.txt")).await;
    becomes(&world, json!({"a": {"search": false}})).await;

    world.site.serve("robots.txt", [Page::status(404)]);
    world.notify(remove("robots.txt")).await;
    becomes(&world, json!({"a": null})).await;
}

#[tokio::test]
async fn robots_txt_is_still_watched_after_its_provider_has_moved() {
    let start = async || Cache::start(&["fetch.robots_ttl=30ms"]).await;
    let (subs, site) = ([start().await, start().await], Site::start().await);
    let cache = Cache::front(&subs).await;
    let provider = cache.port_for(&subs[0].add_provider(&site.url("")).await);
    let world = World { cache, site, provider };
    world.publish("a", page("Open.", 1)).await;
    world.cache.command(&["front", "move", &world.provider.id, "--to", "b"]).await.ok();
    robots(&world, "Content-Signal: search=no");
    becomes(&world, json!({"a": {"search": false}})).await;

    world.site.serve("robots.txt", [Page::status(503)]);
    world.cache.command(&["front", "move", &world.provider.id, "--to", "a"]).await.ok();
    assert_eq!(usages(&world).await, json!({"a": {"search": false}}));
}
