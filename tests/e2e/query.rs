//! `lcc query`, and the client's feed that the C API wraps.

use std::time::Duration;

use lcc_capi::{Client, Feed, Selection};
use lcc_model::{Change, ChangePage, DocumentPage};

use crate::world::*;

async fn query(world: &World, arguments: &[&str]) -> Output {
    Output::of(world.cache.reader(&["query"]).args(arguments)).await
}

async fn paths(world: &World, arguments: &[&str]) -> String {
    let urls = query(world, &[&["--format=urls"], arguments].concat()).await.ok().stdout;
    urls.replace(&world.site.url(""), "").replace('\n', " ")
}

#[tokio::test]
async fn every_filter_narrows_the_list() {
    let world = World::start().await;
    world.publish("a.html", "a").await;
    world.site.put("docs/b", "b");
    world.notify(r#"<url c="docs/b" mimetype="text/plain" subtype="lang:en"/>"#).await;
    world.idle().await;

    for (filter, value, expected) in [
        ("--provider", &*world.provider.id, "a.html docs/b "),
        ("--provider", "99", ""),
        ("--prefix", &world.site.url("docs/"), "docs/b "),
        ("--url", &world.site.url("a.html"), "a.html "),
        ("--mime", "text/plain", "docs/b "),
        ("--subtype", "lang:en", "docs/b "),
        ("--changed-after", "7d", "a.html docs/b "),
        ("--changed-after", "2999-12-01 08:00", ""),
    ] {
        assert_eq!(paths(&world, &[filter, value]).await, expected, "{filter} {value}");
    }
    for flag in ["--provider", "--prefix", "--mime", "--subtype", "--changed-after", "--since"] {
        let refused = query(&world, &[flag, "nonsense"]).await;
        assert!(refused.status == 2 && refused.stderr.contains("nonsense"), "{refused:?}");
    }
}

#[tokio::test]
async fn a_long_list_is_whole_in_every_format_and_a_cursor_goes_on_with_removals() {
    let world = World::start().await;
    world.notify(world.site.put_many(1010)).await;
    world.idle().await;

    let all: DocumentPage =
        serde_json::from_value(query(&world, &["--json"]).await.ok().json()).unwrap();
    let lines = query(&world, &["--format=jsonl"]).await.ok().stdout;
    let lines: Vec<Change> = lines.lines().map(|it| serde_json::from_str(it).unwrap()).collect();
    assert_eq!((lines.len(), &lines), (1010, &all.documents));
    assert_eq!(query(&world, &[]).await.ok().stdout.lines().count(), 1011);
    let start = query(&world, &["--json", "--limit=1008"]).await.ok().json();
    assert_eq!(paths(&world, &["--since", start["cursor"].as_str().unwrap()]).await, "1008 1009 ");

    world.notify(remove("7")).await;
    world.idle().await;
    let table = query(&world, &["--since", &format!("\u{feff}{}\r\n", all.cursor)]).await.ok();
    assert!(table.stdout.contains("removed") && table.stderr.contains("--since"), "{table:?}");
    assert_eq!(paths(&world, &["--url", &world.site.url("7")]).await, "");
    assert_eq!(paths(&world, &["--url", &world.site.url("7"), "--changes"]).await, "7 ");
}

#[tokio::test]
async fn an_expired_cursor_says_how_to_start_again() {
    let foreign: ChangePage = Cache::start(&[]).await.json("/v1/changes").await;
    let refused = query(&World::start().await, &["--json", "--since", &foreign.cursor]).await;
    assert_eq!(refused.status, 1);
    assert!(refused.json()["error"].as_str().unwrap().contains("start again"));
}

#[tokio::test]
async fn a_cursor_within_a_page_skips_nothing_when_the_page_has_changed() {
    let world = World::start().await;
    world.notify(world.site.put_many(3)).await;
    world.idle().await;
    let client = Client::new(&world.cache.url(""), Some(&world.cache.token)).unwrap();
    let next = async |feed: &mut Feed, wait| {
        feed.next(wait).await.unwrap().map(|change| change.url().to_string())
    };

    let mut feed = Feed::new(client.clone(), Selection::default(), None);
    assert_eq!(next(&mut feed, Duration::ZERO).await, Some(world.site.url("0")));
    world.publish("0", "edited").await;
    let cursor = feed.cursor().await.unwrap().map(String::from);

    let mut resumed = Feed::new(client, Selection::default(), cursor);
    for path in ["1", "2", "0"] {
        assert_eq!(next(&mut resumed, Duration::ZERO).await, Some(world.site.url(path)));
    }
    assert_eq!(next(&mut resumed, Duration::ZERO).await, None);
    let (awaited, ()) = tokio::join!(next(&mut resumed, TIMEOUT), world.publish("3", "new"));
    assert_eq!(awaited, Some(world.site.url("3")));
}
