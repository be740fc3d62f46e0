//! Diffs: over HTTP, on the command line, and in a webhook.

use lcc_model::{Diff, LineDiff};
use reqwest::Method;
use serde_json::json;

use super::*;
use crate::subscriptions::receiver::Receiver;

async fn diff(cache: &Cache, arguments: &[&str]) -> Output {
    Output::of(&mut cache.reader(&[&["diff"], arguments].concat())).await
}

#[tokio::test]
async fn a_diff_is_of_the_last_edit_unless_times_are_given_and_json_if_asked() {
    let world @ World { cache, .. } = &World::start().await;
    let (url, times) = (world.site.url("a"), fee_history(world, &[1000, 1100, 1200]).await);
    let answer = cache.get(&format!("/v1/diff?url={url}")).await;
    assert_eq!(answer.headers()["content-type"], "text/x-diff; charset=utf-8");
    let unified = answer.text().await.unwrap();
    assert!(
        unified
            .ends_with("@@ -2,2 +2,2 @@ ## Fees\n \n-A berth costs 1100.\n+A berth costs 1200.\n"),
        "{unified}"
    );
    assert_eq!(diff(cache, &[&url]).await.ok().stdout, unified);

    let request = cache.request(Method::GET, &format!("/v1/diff?url={url}&since={}", times[0]));
    let found: Diff =
        request.header("accept", "application/json").send().await.unwrap().json().await.unwrap();
    assert_eq!(found.lines.hunks[0].lines, [" ", "-A berth costs 1000.", "+A berth costs 1200."]);
    assert_eq!(found.from.unwrap().sha256, Sha256::of(text(&fee(1000)).as_bytes()));

    let same = diff(cache, &[&url, "--since", &times[2].to_string()]).await.ok();
    assert!(same.stdout.is_empty() && same.stderr.contains("same"), "{same:?}");
    let early = diff(cache, &[&url, "--since", "2020"]).await;
    assert!(early.status == 1 && early.stderr.contains("goes back only to"), "{early:?}");
    assert!(early.stderr.contains("--nearest") && !early.stderr.contains("lcc query"), "{early:?}");
    let mistyped = diff(cache, &[&world.site.url("A"), "--since", "2020"]).await.stderr;
    assert!(mistyped.contains("lcc query") && !mistyped.contains("--nearest"), "{mistyped}");
    assert_eq!(diff(cache, &[&url, "--since=1d", "--until=2d"]).await.status, 2);
}

#[tokio::test]
async fn the_last_edit_is_found_behind_an_undone_selector_and_behind_a_removal() {
    let world @ World { cache, .. } = &World::with(&["history.keep_removed=forever"]).await;
    let url = world.site.url("a");
    let assert_last_edit = async || {
        cache.extracted().await;
        let last = diff(cache, &[&url]).await.ok().stdout;
        assert_eq!(changed_lines(&last), ["-A berth costs 1000.", "+A berth costs 1100."]);
    };
    fee_history(world, &[1000, 1100]).await;
    for select in ["footer", "none"] {
        world.operate("set", &["--select", select]).await;
        cache.extracted().await;
    }
    assert_last_edit().await;
    world.notify(remove("a")).await;
    world.publish("a", page(&fee(1100), 99)).await;
    assert_last_edit().await;
}

#[tokio::test]
async fn a_prefix_shows_what_was_edited_added_and_removed_and_no_rebuild() {
    let world @ World { cache, .. } = &World::start().await;
    for path in ["edited", "gone", "rebuilt"] {
        world.publish(path, page(&fee(1000), 0)).await;
    }
    cache.extracted().await;
    let (root, since) = (world.site.url(""), Timestamp::now().to_string());
    for (path, amount) in [("edited", 1100), ("new", 5), ("rebuilt", 1000)] {
        world.publish(path, page(&fee(amount), 1)).await;
    }
    world.notify(remove("gone")).await;
    cache.extracted().await;

    let shown = diff(cache, &["--prefix", &root, "--since", &since]).await.ok();
    let added = ["+## Fees {#fees}", "+", "+A berth costs 5."];
    assert_eq!(
        changed_lines(&shown.stdout),
        [&["-A berth costs 1000.", "+A berth costs 1100."][..], &added].concat()
    );
    assert!(
        shown.stdout.contains(&format!("not kept: {root}gone"))
            && !shown.stdout.contains("rebuilt")
    );
    assert!(shown.stderr.contains("1 page edited, 1 new, 1 removed"), "{shown:?}");

    // The site came later than a week ago, so its first pages are no news.
    let week = diff(cache, &[&root, "--prefix", "--json"]).await.ok().json();
    let urls: Vec<_> = week["diffs"].as_array().unwrap().iter().map(|it| &it["url"]).collect();
    assert_eq!(json!([urls, week["removed"]]), json!([[root.clone() + "edited"], [root + "gone"]]));
    let mistyped = diff(cache, &["--prefix", "http://site.test/"]).await;
    assert!(mistyped.status == 1 && mistyped.stderr.contains("nothing under"), "{mistyped:?}");
}

#[tokio::test]
async fn a_document_without_text_says_so_and_a_huge_diff_is_cut() {
    let world @ World { cache, site, .. } = &World::start().await;
    for word in ["old", "new"] {
        let lines = String::from_iter((0..100_000).map(|n| format!("{n} {}\n\n", word.repeat(15))));
        site.serve("huge", [Page::html(lines).header("content-type", "text/markdown")]);
        site.serve("logo", [Page::html(word).header("content-type", "image/png")]);
        site.put("script", format!("<script>{word}()</script>"));
        world.notify(["huge", "logo", "script"].map(update).concat()).await;
        cache.extracted().await;
    }
    let of = async |path| ask(cache, &format!("/v1/diff?url={}", site.url(path))).await;
    assert_refused(of("logo").await, 404, "image/png has no text");
    assert_refused(of("script").await, 404, "no text");
    let (status, huge) = of("huge").await;
    assert!(
        status == 200 && huge.len() < 8 << 20 && huge.trim_end().ends_with(LineDiff::CUT),
        "{status}"
    );
}

#[tokio::test]
async fn a_webhook_gets_the_diff_from_what_it_last_had() {
    let (mut world, receiver) = (World::start().await, Receiver::down());
    fee_history(&world, &[1000]).await;
    let subscribe = ["subscribe", "--prefix=", "--diff", "--webhook", &receiver.url("hook")];
    Output::of(&mut world.cache.reader(&subscribe)).await.ok();
    // More edits than there are earlier texts for deltas.
    for amount in 1..6 {
        world.publish("a", page(&fee(amount), 0)).await;
        world.cache.extracted().await;
    }
    world.publish("b", page("New.", 0)).await;
    world.cache.extracted().await;
    world.cache.process.kill().await;
    receiver.come_up();
    world.cache.restart().await;

    let delivered = receiver.call(0).await.json()["changes"].take();
    let lines = |index: usize| changed_lines(delivered[index]["diff"].as_str().unwrap());
    assert_eq!(lines(0), ["-A berth costs 1000.", "+A berth costs 5."]);
    assert_eq!(delivered[0]["diff_from"], json!(Sha256::of(text(&fee(1000)).as_bytes())));
    assert!(lines(1).contains(&"+New.") && delivered[1]["diff_from"].is_null());

    world.publish("a", page(&fee(6), 0)).await;
    let next = receiver.call(1).await.json();
    assert_eq!(
        changed_lines(next["changes"][0]["diff"].as_str().unwrap()),
        ["-A berth costs 5.", "+A berth costs 6."]
    );
}

#[tokio::test]
async fn a_site_without_markdown_is_not_said_to_be_unchanged() {
    let world = World::with(&["text.extract=false"]).await;
    fee_history(&world, &[1000, 1100]).await;
    let shown = diff(&world.cache, &["--prefix", &world.site.url("")]).await;
    assert!(shown.status == 1 && shown.stderr.contains("text.extract"), "{shown:?}");
}
