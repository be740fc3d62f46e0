//! `lcc notify --watch` against a real cache.

use std::fs;

use lcc_model::ChangePage;

use crate::world::*;

#[tokio::test]
async fn a_saved_file_reaches_a_waiting_reader_by_events_or_polling() {
    for how in ["--settle=20ms", "--poll=50ms"] {
        let folder = Folder::start("a").await;
        let mut watch = Process::start(&mut folder.notifier(&["site", "--watch", how])).await;
        folder.cache.idle().await;
        let before: ChangePage = folder.cache.json("/v1/changes").await;

        let next = format!("/v1/changes?wait=60&since={}", before.cursor);
        let (page, ()) =
            tokio::join!(folder.cache.json::<ChangePage>(&next), async { folder.write("b", "b") });
        assert_eq!(page.changes.len(), 1);
        assert_eq!(folder.documents().await, ["a", "b"]);
        assert_eq!(watch.terminate().await, Some(0));
    }
}

#[tokio::test]
async fn renaming_a_folder_of_a_thousand_files_moves_their_urls() {
    let names = |folder: &str| (0..1000).map(|n| format!("{folder}/{n:03}")).collect::<Vec<_>>();
    let folder = Folder::start(&names("old").join(" ")).await;
    let _watch = Process::start(&mut folder.notifier(&["site", "--watch"])).await;
    folder.cache.idle().await;

    fs::rename(folder.path("old"), folder.path("new")).unwrap();
    until("the URLs have moved", async || folder.documents().await == names("new")).await;
}

#[tokio::test]
async fn a_watch_outlasts_an_outage_and_follows_a_replaced_folder() {
    let mut folder = Folder::start("a").await;
    let watch = Process::start(&mut folder.notifier(&["site", "--watch", "--settle=20ms"])).await;
    folder.cache.idle().await;
    folder.cache.process.kill().await;
    folder.write("d/b", "b");
    until("it has met the outage", async || watch.log().contains("cannot reach")).await;
    folder.cache.restart().await;
    until("it has caught up", async || folder.documents().await == ["a", "d/b"]).await;

    fs::remove_dir_all(folder.path("")).unwrap();
    folder.write("c", "c");
    until("it sees the new folder", async || folder.documents().await == ["c"]).await;
    folder.write("e", "e");
    until("it watches the new folder", async || folder.documents().await == ["c", "e"]).await;
}
