use std::fs;

use lcc_capi::{Error as CacheError, Selection};
use lcc_mirror::{Error, Options};
use lcc_model::Sha256;

use crate::world::World;

#[tokio::test]
async fn each_body_is_downloaded_once() {
    let (world, large) = (World::start().await, "large".repeat(300_000));
    world.put("a", &large);
    world.put("b", &large);
    world.put("c", "");
    assert_eq!(world.pull().await.downloads, 2);
    assert_eq!(world.pull().await.written, 0);

    world.remove("a");
    world.remove("b");
    world.put("moved/", &large);
    let tally = world.pull().await;
    assert_eq!((tally.downloads, tally.written, tally.removed, tally.documents), (0, 1, 2, 2));
    assert!(world.files() == ["c=".to_owned(), format!("moved/index.html={large}")]);
}

#[tokio::test]
async fn damaged_bytes_are_not_written_and_the_next_run_resumes() {
    let world = World::start().await;
    world.put("a", "1");
    world.put("b", "2");
    world.cache.lock().content.insert(Sha256::of(b"2"), b"X".into());
    let failed = world.pull_with(Options::default()).await;
    assert!(matches!(failed, Err(Error::Cache(CacheError::Damaged(_)))));
    assert!(world.files().is_empty());

    world.cache.lock().content.insert(Sha256::of(b"2"), b"2".into());
    assert_eq!(world.pull().await.downloads, 1);
    assert_eq!(world.files(), ["a=1", "b=2"]);
}

#[tokio::test]
async fn content_that_is_gone_is_skipped() {
    let world = World::start().await;
    world.put("a", "gone");
    world.put("b", "gone");
    world.put("c", "3");
    world.cache.lock().content.remove(&Sha256::of(b"gone"));
    world.pull().await;
    assert_eq!(world.files(), ["c=3"]);
}

#[tokio::test]
async fn an_expired_cursor_is_recovered_from_with_its_removals() {
    let world = World::start().await;
    (0..9).for_each(|n| world.put(&n.to_string(), &n.to_string()));
    world.pull().await;
    (2..9).for_each(|n| world.remove(&n.to_string()));
    world.put("1", "new");
    world.purge();

    assert_eq!(world.pull().await.downloads, 1);
    assert_eq!(world.files(), ["0=0", "1=new"]);
}

#[tokio::test]
async fn the_folder_follows_a_changed_selection() {
    let world = World::start().await;
    (0..9).for_each(|n| world.put(&format!("{}/{n}", n / 8), &n.to_string()));
    let selection = Selection { prefix: Some("http://h/1/".into()), ..Selection::default() };
    let narrow = Options { selection, exec: None };
    world.pull_with(narrow.clone()).await.unwrap();
    assert_eq!(world.pull().await.downloads, 8);
    assert_eq!(world.pull_with(narrow).await.unwrap().downloads, 0);
    assert_eq!(world.files(), ["1/8=8"]);
}

#[tokio::test]
async fn a_failed_command_is_given_its_changes_again() {
    let world = World::start().await;
    let with = |command: &str| Options { exec: Some(command.into()), ..Options::default() };
    let log = with(r#"{ cat "$LCC_CHANGED"; echo; cat "$LCC_REMOVED"; } >> "$LCC_DIR/log""#);
    world.put("old", "1");
    world.pull().await;
    world.remove("old");
    world.put("$(a)%0A'b", "2");

    assert!(matches!(world.pull_with(with("exit 1")).await, Err(Error::Hook(_))));
    world.pull_with(log.clone()).await.unwrap();
    world.pull_with(log).await.unwrap();

    let expected = format!("{0}/h/$(a)\n'b\0\n{0}/h/old\0", world.dir.display());
    assert_eq!(fs::read_to_string(world.dir.join("log")).unwrap(), expected);
}

#[tokio::test]
async fn a_follower_outlasts_an_outage_and_has_the_folder_to_itself() {
    let world = World::start().await;
    world.put("a", "1");
    world.cache.lock().refusals = 2;
    let mut pull = world.open(Options::default()).await.unwrap();
    assert!(matches!(world.open(Options::default()).await, Err(Error::Busy(_))));

    let (tell, mut written) = tokio::sync::watch::channel(0);
    let progress = move |tally: &lcc_mirror::Tally| _ = tell.send_replace(tally.written);
    tokio::spawn(async move { pull.follow(progress).await });
    written.wait_for(|count| *count == 1).await.unwrap();
    world.put("a", "2");
    written.wait_for(|count| *count == 2).await.unwrap();
    assert_eq!(world.files(), ["a=2"]);
}
