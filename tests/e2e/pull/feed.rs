//! How a pull follows the feed: through kills, outages, expired cursors and failing commands.

use std::fs;

use lcc_model::{ChangePage, Sha256};

use super::PullFixture;
use crate::world::*;

#[tokio::test]
async fn each_body_is_downloaded_once() {
    let (fixture, large) = (PullFixture::start(&[]).await, "large".repeat(300_000));
    fixture.put(&[("a", &large), ("b", &large), ("c", "")]).await;
    assert_eq!(fixture.pull().await["downloads"], 2);
    assert_eq!(fixture.pull().await["written"], 0);

    fixture.change(remove("a") + &remove("b") + &fixture.entry("moved/", &large)).await;
    let tally = fixture.pull().await;
    assert_eq!(
        ["downloads", "written", "removed", "documents"].map(|count| &tally[count]),
        [0, 1, 2, 2]
    );
    assert!(fixture.files() == ["c=".to_owned(), format!("moved/index.html={large}")]);
}

#[tokio::test]
async fn damaged_bytes_are_not_written_and_content_that_is_gone_is_skipped() {
    let fixture = PullFixture::start(&[]).await;
    fixture.put(&[("a", "1"), ("b", "2"), ("c", "gone"), ("d", "gone")]).await;
    let (liar, dir) = (Site::start().await, fixture.dir.to_str().unwrap());
    let pull = async || Output::of(&mut lcc(&["pull", dir, "--server", &liar.url("")])).await;
    let content = |body: &str| format!("v1/content/{}", Sha256::of(body.as_bytes()));
    // The first try fails, but shows the URL at which the pull asks for the feed.
    pull().await;
    liar.put(
        &liar.requests()[0],
        fixture.world.cache.get("/v1/changes").await.text().await.unwrap(),
    );
    liar.put(&content("1"), "1");
    liar.put(&content("2"), "X");

    let failed = pull().await;
    assert!(
        failed.status == 1 && failed.stderr.contains(&Sha256::of(b"2").to_string()),
        "{failed:?}"
    );
    assert!(fixture.files().is_empty());

    liar.put(&content("2"), "2");
    pull().await.ok();
    assert_eq!(fixture.files(), ["a=1", "b=2"]);
}

#[tokio::test]
async fn a_pull_that_is_killed_again_and_again_ends_right() {
    let fixture = PullFixture::start(&[]).await;
    for round in 0..3 {
        let body = |n| format!("{n} in round {round}");
        let entries = (round * 20..200).map(|n| fixture.entry(&format!("{n:03}"), &body(n)));
        let removals = (0..round * 20).map(|n| remove(&format!("{n:03}")));
        fixture.change(entries.chain(removals).collect()).await;

        let mut follower = Process::start(&mut fixture.command(&["--follow"])).await;
        let first = format!("round {round}");
        until("a file has arrived", async || {
            fixture.files().iter().any(|file| file.ends_with(&first))
        })
        .await;
        follower.kill().await;
    }

    fixture.pull().await;
    assert_eq!(
        fixture.files(),
        Vec::from_iter((40..200).map(|n| format!("{n:03}={n} in round 2")))
    );
}

#[tokio::test]
async fn an_expired_cursor_is_recovered_from_with_its_removals() {
    let fixture = PullFixture::start(&["feed.keep_tombstones=1ms"]).await;
    let cache = &fixture.world.cache;
    fixture.put(&[("a", "1"), ("b", "2"), ("c", "3")]).await;
    fixture.pull().await;
    let ChangePage { cursor, .. } = cache.json("/v1/changes").await;
    fixture.change(fixture.entry("b", "new") + &remove("c")).await;
    let rest = format!("/v1/changes?since={cursor}");
    until("the tombstone is purged", async || cache.get(&rest).await.status() == 410).await;

    assert_eq!(fixture.pull().await["downloads"], 1);
    assert_eq!(fixture.files(), ["a=1", "b=new"]);
}

#[tokio::test]
async fn the_folder_follows_a_changed_selection() {
    let fixture = PullFixture::start(&[]).await;
    fixture.put(&[("x/a", "1"), ("x/b", "2"), ("y/c", "3")]).await;
    let narrow = ["--prefix", &fixture.world.site.url("y/")];
    fixture.pull_with(&narrow).await.ok();
    assert_eq!(fixture.pull().await["downloads"], 2);
    assert_eq!(fixture.pull_with(&narrow).await.ok().json()["downloads"], 0);
    assert_eq!(fixture.files(), ["y/c=3"]);
}

#[tokio::test]
async fn a_failed_command_is_given_its_changes_again() {
    let fixture = PullFixture::start(&[]).await;
    let log = ["--exec", r#"{ cat "$LCC_CHANGED"; echo; cat "$LCC_REMOVED"; } >> "$LCC_DIR/log""#];
    fixture.put(&[("old", "1")]).await;
    fixture.pull().await;
    fixture.change(remove("old") + &fixture.entry("$(a)%0A'b", "2")).await;

    assert_eq!(fixture.pull_with(&["--exec", "exit 1"]).await.status, 1);
    fixture.pull_with(&log).await.ok();
    fixture.pull_with(&log).await.ok();

    let expected = format!("{0}$(a)\n'b\0\n{0}old\0", fixture.host.display());
    assert_eq!(fs::read_to_string(fixture.dir.join("log")).unwrap(), expected);
}

#[tokio::test]
async fn a_follower_outlasts_an_outage_and_has_the_folder_to_itself() {
    let mut fixture = PullFixture::start(&[]).await;
    let mut follower = Process::start(&mut fixture.command(&["--follow"])).await;
    assert_eq!(fixture.pull_with(&[]).await.status, 75);
    fixture.put(&[("a", "1"), ("b", "2")]).await;
    until("the pages arrive", async || fixture.files() == ["a=1", "b=2"]).await;

    fixture.world.cache.kill_and_restart().await;
    fixture.change(fixture.entry("a", "3") + &remove("b")).await;

    until("the changes arrive", async || fixture.files() == ["a=3"]).await;
    assert_eq!(follower.terminate().await, Some(0));
}

#[tokio::test]
async fn a_pull_from_beyond_a_restored_backup_is_made_equal_again() {
    let mut fixture = PullFixture::start(&[]).await;
    fixture.put(&[("a", "old")]).await;
    let backup = fixture.world.cache.back_up("backup").await;
    fixture.put(&[("a", "lost"), ("b", "lost")]).await;
    fixture.pull().await;

    fixture.world.cache.restore(&backup).await;
    fixture.put(&[("c", "1"), ("d", "2"), ("e", "3")]).await;
    fixture.pull().await;
    assert_eq!(fixture.files(), ["a=old", "c=1", "d=2", "e=3"]);
}
