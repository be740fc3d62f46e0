//! Markdown through pulls, exports and subscriptions.

use std::fs;
use std::io::Read;

use super::*;
use crate::subscriptions::{inbox::Inbox, receiver::Receiver};

async fn pull(world: &World, flags: &[&str]) -> Output {
    Output::of(world.cache.reader(&["pull", "--json"]).arg(world.cache.path("copy")).args(flags))
        .await
}

fn pulled(world: &World, path: &str) -> Option<String> {
    let file = world.site.url(path).replace("http://", "");
    fs::read_to_string(world.cache.path("copy").join(file)).ok()
}

#[tokio::test]
async fn a_pull_keeps_md_files_and_refuses_to_replace_them_with_pages() {
    let world = World::start().await;
    for path in ["guide/", "a.html", "gone.html"] {
        world.publish(path, page("One.", 1)).await;
    }
    world.cache.extracted().await;
    assert_eq!(pull(&world, &["--as", "markdown"]).await.ok().json()["written"], 3);

    world.notify(remove("gone.html")).await;
    world.publish("guide/", page("One.", 2)).await;
    world.publish("a.html", page("Two.", 2)).await;
    world.cache.extracted().await;
    let tally = pull(&world, &["--as", "markdown"]).await.ok().json();
    assert_eq!([&tally["written"], &tally["removed"]], [1, 1]);

    let forgotten = pull(&world, &[]).await;
    assert!(forgotten.status == 1 && forgotten.stderr.contains("--as markdown"), "{forgotten:?}");
    let files = ["guide/index.md", "a.md", "gone.md"].map(|path| pulled(&world, path));
    assert_eq!(files, [Some(text("One.")), Some(text("Two.")), None]);
}

#[tokio::test]
async fn exports_and_queries_carry_the_markdown_within_a_tokens_scope() {
    let world @ World { cache, .. } = &World::start().await;
    let (other_site, other) = world.add_site().await;
    other_site.put("b", page("Secret.", 1));
    other.notify(update("b")).await;
    world.publish("a.html", page("Open.", 1)).await;
    cache.extracted().await;
    let token = cache.command(&["token", "add", "limited", "--provider", &world.provider.id]).await;
    let token = token.ok().stdout;
    let run = async |arguments: &[&str]| {
        let mut command = cache.reader(arguments);
        command
            .args(["--as", "markdown"])
            .env("LCC_TOKEN", token.trim())
            .current_dir(cache.path(""));
        Output::of(&mut command).await.ok().stdout
    };

    assert_eq!(run(&["query", "--format", "urls"]).await.trim(), world.site.url("a.html"));
    run(&["export", "all.tar.gz"]).await;
    let files = crate::exports::unpack(&fs::read(cache.path("all.tar.gz")).unwrap()).unwrap();
    let (name, markdown) = files.first_key_value().unwrap();
    assert!(
        files.len() == 2 && name.ends_with("/a.html.md") && *markdown == text("Open.").as_bytes()
    );
    run(&["export", "all.warc.gz"]).await;
    let (packed, mut warc) = (fs::File::open(cache.path("all.warc.gz")).unwrap(), String::new());
    flate2::read::MultiGzDecoder::new(packed).read_to_string(&mut warc).unwrap();
    for part in
        ["WARC-Type: conversion", "Content-Type: text/markdown; charset=utf-8", &text("Open.")]
    {
        assert!(warc.contains(part) && !warc.contains("Secret"), "{warc}");
    }

    for (sentence, status) in [("Open.", 200), ("Secret.", 404)] {
        let route = format!("/v1/content/{}", lcc_model::Sha256::of(text(sentence).as_bytes()));
        let answer = http().get(cache.url(&route)).bearer_auth(token.trim()).send().await.unwrap();
        assert_eq!(answer.status(), status);
    }
}

#[tokio::test]
async fn a_webhook_for_markdown_misses_the_rebuild_that_one_for_bytes_is_told_of() {
    let (world, receivers) = (World::start().await, [Receiver::start(), Receiver::start()]);
    for (receiver, rendition) in receivers.iter().zip(["markdown", "bytes"]) {
        let arguments =
            ["subscribe", "--prefix", "", "--as", rendition, "--webhook", &receiver.url("hook")];
        Output::of(&mut world.cache.reader(&arguments)).await.ok();
    }
    for (index, (path, build)) in [("a", 1), ("a", 2), ("b", 2)].into_iter().enumerate() {
        world.publish(path, page("One.", build)).await;
        world.cache.extracted().await;
        receivers[1].call(index).await;
        receivers[0].gets(&format!("put {path}")).await;
    }
    assert_eq!(receivers[0].changes(), ["put a", "put b"]);
    assert_eq!(receivers[0].call(0).await.json()["changes"][0]["title"], "Harbour");
}

#[tokio::test]
async fn a_mail_shows_the_edit_under_its_heading_and_updates_a_pulled_copy() {
    let inbox = Inbox::start().await;
    let world = World::with(&[&inbox.setting(), "mail.from=cache@cache.example"]).await;
    world.publish("a.html", page("A berth costs 1000.", 1)).await;
    world.cache.extracted().await;
    pull(&world, &["--as", "markdown"]).await.ok();
    let arguments = ["subscribe", "--prefix", "", "--as", "markdown", "--email", "ada@site.test"];
    Output::of(&mut world.cache.reader(&arguments)).await.ok();
    let asked = inbox.mail(0).await.text;
    let link = asked.lines().find(|line| line.contains("/confirm?")).unwrap();
    assert_eq!(http().post(link).send().await.unwrap().status(), 200);

    for (sentence, build) in [("A berth costs 1000.", 2), ("A berth costs 1100.", 3)] {
        world.publish("a.html", page(sentence, build)).await;
        world.cache.extracted().await;
    }
    let mail = inbox.mail(1).await;
    let summary = "    ## Fees\n  - A berth costs 1000.\n  + A berth costs 1100.\n";
    assert!(mail.text.contains(summary), "{}", mail.text);
    Output::of(lcc(&["apply"]).args([mail.file, world.cache.path("copy")])).await.ok();
    assert_eq!(pulled(&world, "a.md"), Some(text("A berth costs 1100.")));
}
