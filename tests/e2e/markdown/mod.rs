//! The feed of Markdown: what it tells a reader, and what it does not.

mod bad_input;
mod command;
mod faults;
mod mkdocs;
mod readers;
mod usage;

use std::collections::BTreeMap;

use lcc_model::{Change, ChangePage};
use serde_json::{Value, json};

use crate::world::*;

/// A page as a site's generator makes it. Only `sentence` is content.
pub fn page(sentence: &str, build: u64) -> String {
    format!(
        r#"<!doctype html><html lang="en"><title>Harbour</title>
           <script nonce="{build:x}" src="/app.{build:08x}.js"></script>
           <nav><a href="/">Home</a> <a href="/boats">Boats</a></nav>
           <main><h2 id="fees">Fees</h2><p>{sentence}</p></main>
           <footer>Build {build}</footer>"#
    )
}

/// The Markdown of [`page`].
pub fn text(sentence: &str) -> String {
    format!("## Fees {{#fees}}\n\n{sentence}\n")
}

/// A reader of the feed of Markdown.
#[derive(Default)]
pub struct Reader {
    cursor: String,
    /// Each put that it knows, by its path.
    pub live: BTreeMap<String, lcc_model::Document>,
}

impl Reader {
    /// Reads to the end of the feed as it is, and returns lines such as `put a`.
    pub async fn read(&mut self, cache: &Cache) -> Vec<String> {
        let (mut lines, mut more) = (Vec::new(), true);
        while more {
            let path = format!("/v1/changes?as=markdown&limit=50&since={}", self.cursor);
            let page: ChangePage = cache.json(&path).await;
            (self.cursor, more) = (page.cursor, page.more);
            for change in page.changes {
                let path = change.url().web().unwrap().path()[1..].to_owned();
                match change {
                    Change::Put(put) => {
                        lines.push(format!("put {path}"));
                        self.live.insert(path, put);
                    }
                    Change::Delete(_) => {
                        lines.push(format!("delete {path}"));
                        self.live.remove(&path);
                    }
                }
            }
        }
        lines
    }

    /// The same, once all is extracted.
    pub async fn news(&mut self, cache: &Cache) -> Vec<String> {
        cache.extracted().await;
        self.read(cache).await
    }

    pub async fn markdown(&self, cache: &Cache, path: &str) -> String {
        cache.get(&self.live[path].content).await.text().await.unwrap()
    }
}

/// The status and the body of a page's Markdown.
async fn look_up(world: &World, path: &str) -> (u16, String) {
    let route = format!("/v1/document?as=markdown&url={}", world.site.url(path));
    let answer = world.cache.get(&route).await;
    (answer.status().as_u16(), answer.text().await.unwrap())
}

fn typed(mime: &str, body: impl Into<Vec<u8>>) -> [Page; 1] {
    [Page::html(body).header("content-type", mime)]
}

const NOTHING: [&str; 0] = [];

#[tokio::test]
async fn a_rebuild_is_no_change_and_an_edit_is_one() {
    let (world, mut reader) = (World::start().await, Reader::default());
    for path in ["a", "b"] {
        world.publish(path, page("A berth costs 1000.", 1)).await;
    }
    assert_eq!(reader.news(&world.cache).await, ["put a", "put b"]);

    for (path, sentence) in [("a", "A berth costs 1000."), ("b", "A berth costs 1100.")] {
        world.publish(path, page(sentence, 2)).await;
    }
    assert_eq!(reader.news(&world.cache).await, ["put b"]);
    assert_eq!(reader.markdown(&world.cache, "b").await, text("A berth costs 1100."));

    let listed: Value = world.cache.json("/v1/documents?as=markdown").await;
    let (put, markdown) = (&listed["documents"][0], text("A berth costs 1000."));
    let hash = |text: &str| json!(lcc_model::Sha256::of(text.as_bytes()));
    assert_eq!([&put["title"], &put["language"], &put["mime"]], ["Harbour", "en", "text/html"]);
    assert_eq!((&put["sha256"], &put["size"]), (&hash(&markdown), &json!(markdown.len())));
    assert_eq!(put["source_sha256"], hash(&page("A berth costs 1000.", 2)));
    let bytes: Value = world.cache.json("/v1/documents").await;
    assert_eq!(bytes["documents"][0].get("title"), None);
}

#[tokio::test]
async fn a_new_title_or_noindex_is_a_change_and_lost_text_is_a_removal() {
    let (world, mut reader) = (World::start().await, Reader::default());
    world.site.serve("logo", typed("image/png", "png"));
    world.notify(update("logo")).await;
    let first = page("Open.", 1);
    let retitled = first.replace("Harbour", "Marina");
    let hidden = format!(r#"{retitled}<meta name="robots" content="noindex">"#);
    for body in [&first, &retitled, &hidden] {
        world.publish("a", body.as_str()).await;
        assert_eq!(reader.news(&world.cache).await, ["put a"]);
    }
    assert!(reader.live["a"].noindex);

    world.publish("a", "<script>draw()</script>").await;
    assert_eq!(reader.news(&world.cache).await, ["delete a"]);
    for (path, reason) in [("a", "it has no text"), ("logo", "image/png"), ("c", "no such")] {
        let (status, problem) = look_up(&world, path).await;
        assert!(status == 404 && problem.contains(reason), "{problem}");
    }
    world.notify(remove("a") + &remove("logo")).await;
    assert_eq!(reader.news(&world.cache).await, NOTHING);
}

#[tokio::test]
async fn a_long_poll_wakes_for_the_markdown_and_each_feed_refuses_the_others_cursor() {
    let world @ World { cache, .. } = &World::start().await;
    let cursor =
        async |query: &str| cache.json::<ChangePage>(&format!("/v1/changes?{query}")).await.cursor;
    let (of_bytes, of_markdown) = (cursor("").await, cursor("as=markdown").await);
    let poll = format!("/v1/changes?as=markdown&wait=60&since={of_markdown}");
    let polls = futures_util::future::join_all((0..4).map(|_| cache.json::<ChangePage>(&poll)));
    let (pages, ()) = tokio::join!(polls, world.publish("a", page("Open.", 1)));
    assert!(pages.iter().all(|page| page.changes.len() == 1));

    for route in ["changes", "documents", "export.tar.gz"] {
        for query in [
            format!("since={of_markdown}"),
            format!("as=markdown&since={of_bytes}"),
            "as=md".into(),
        ] {
            assert_eq!(cache.get(&format!("/v1/{route}?{query}")).await.status(), 400, "{query}");
        }
    }
}

#[tokio::test]
async fn a_providers_own_markdown_stands_for_its_page() {
    let (world, mut reader) = (World::start().await, Reader::default());
    world.publish("a", page("Extracted.", 1)).await;
    reader.news(&world.cache).await;
    world.site.serve("a.md", typed("text/markdown", "# Own\n\nWritten.\n"));
    world.notify(r#"<url c="a" f="a.md" mimetype="text/markdown"/>"#).await;
    assert_eq!(reader.news(&world.cache).await, ["put a"]);
    assert_eq!(look_up(&world, "a").await, (200, "# Own\n\nWritten.\n".into()));

    world.publish("a", page("Extracted again.", 2)).await;
    assert_eq!(reader.news(&world.cache).await, NOTHING);
    world.notify(r#"<url c="a" mimetype="text/markdown" op="delete"/>"#).await;
    assert_eq!(reader.news(&world.cache).await, ["put a"]);
    assert_eq!(reader.markdown(&world.cache, "a").await, text("Extracted again."));
}

#[tokio::test]
async fn selectors_apply_to_the_stored_pages_and_tell_only_of_those_that_they_change() {
    let (world, mut reader) = (World::start().await, Reader::default());
    world.publish("a", page("Open. <span class=tide>High at six.</span>", 1)).await;
    world.publish("b", page("Closed.", 1)).await;
    reader.news(&world.cache).await;

    world.operate("set", &["--ignore", ".tide"]).await;
    assert_eq!(reader.news(&world.cache).await, ["put a"]);
    assert_eq!(reader.markdown(&world.cache, "a").await, text("Open."));
    world.operate("re-extract", &[]).await;
    assert_eq!(reader.news(&world.cache).await, NOTHING);
    world.operate("set", &["--select", "footer"]).await;
    assert_eq!(reader.news(&world.cache).await, ["put a", "put b"]);
    assert_eq!(reader.markdown(&world.cache, "b").await, "Build 1\n");
    world.operate("set", &["--select", "none"]).await;
    reader.news(&world.cache).await;
    assert_eq!(reader.markdown(&world.cache, "a").await, text("Open."));

    world.operate("set", &["--select", ".mistyped"]).await;
    assert_eq!(reader.news(&world.cache).await, NOTHING);

    let wrong =
        world.cache.command(&["provider", "set", &world.provider.id, "--select", "p["]).await;
    assert!(wrong.status == 2 && wrong.stderr.contains("CSS selector"), "{wrong:?}");
    assert_eq!(world.site.requests(), ["a", "b"]);
}

#[tokio::test]
async fn extraction_that_was_off_catches_up_and_never_leaves_old_text_standing() {
    let (mut world, mut reader) = (World::with(&["text.extract=false"]).await, Reader::default());
    world.publish("a", page("One.", 1)).await;
    world.publish("b", page("One.", 1)).await;
    assert_eq!(reader.news(&world.cache).await, NOTHING);
    assert!(look_up(&world, "a").await.1.contains("text.extract"));

    world.cache.arguments.extend(["--set".into(), "text.extract=true".into()]);
    world.cache.kill_and_restart().await;
    assert_eq!(reader.news(&world.cache).await, ["put a", "put b"]);

    world.operate("set", &["--text-extract", "false"]).await;
    world.publish("a", page("Two.", 1)).await;
    assert_eq!(reader.news(&world.cache).await, ["delete a"]);
    world.operate("set", &["--text-extract", "default"]).await;
    assert_eq!(reader.news(&world.cache).await, ["put a"]);
}
