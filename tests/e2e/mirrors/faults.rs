//! Whatever goes wrong while a mirror stages, its live release stays as it is.

use std::os::unix::fs::PermissionsExt;

use super::*;

/// Starts a mirror that can write no file above 50 KiB. `on_excess` is the shell's trap for the
/// signal that a larger write raises: with `-` the signal ends the process, and with `''` the write
/// fails.
async fn with_small_files(world: &World, on_excess: &str) -> Mirror {
    let mirror = world.mirror_command("a", &[]);
    let (mirror, mut shell) = (mirror.as_std(), Command::new("sh"));
    (shell.args([
        "-c",
        &format!("trap {on_excess} XFSZ; ulimit -c 0; ulimit -f 100; exec \"$@\""),
        "sh",
    ]))
    .arg(mirror.get_program())
    .args(mirror.get_args())
    .env("LCC_TOKEN", &world.cache.token)
    .kill_on_drop(true);
    Mirror { process: Process::start(&mut shell).await, folder: world.cache.path("a") }
}

#[tokio::test]
async fn a_crash_or_a_failing_write_while_staging_leaves_the_live_release_untouched() {
    let world = World::start().await;
    let mut crashing = with_small_files(&world, "-").await;
    world.roll_out(&[("a", "old"), ("b", "old")]).await;
    let (old, large) = (crashing.files(), "large".repeat(100_000));

    world.edit(&[("a", "new"), ("b", &large)]).await;
    world.release(&["create"]).await;
    assert_eq!(crashing.process.ended().await, None);
    assert_eq!(crashing.files(), old);

    let mut failing = with_small_files(&world, "''").await;
    assert!(world.mirror_reaches("a", MirrorState::Failed).await.contains("File too large"));
    assert_eq!((failing.files(), failing.releases_on_disk()), (old, 1));
    until("the space is given back", async || failing.arrivals() == 0).await;
    failing.process.kill().await;

    let mirror = world.mirror("a", &[]).await;
    mirror.shows("b", &large).await;
    assert_eq!(mirror.read("a").unwrap(), "new");
}

#[tokio::test]
async fn a_mirror_without_the_space_downloads_nothing_says_so_and_is_not_ready() {
    let world = World::start().await;
    let mut roomy = world.mirror("a", &[]).await;
    world.roll_out(&[("a", "old")]).await;
    roomy.process.kill().await;
    let full = world.mirror("a", &[LISTEN, "--min-free=100000TiB"]).await;
    assert_eq!(full.get("readyz", &[]).await.status(), 200);

    world.edit(&[("a", "new")]).await;
    let partly = world.try_release(&["create", "--quorum=0", "--wait"]).await;
    assert!(partly.status == 3 && partly.stderr.contains("of disk space"), "{partly:?}");
    assert_eq!(full.get("readyz", &[]).await.status(), 503);
    assert_eq!(full.get("a", &[]).await.text().await.unwrap(), "old");
    assert_eq!(full.arrivals(), 0);
}

#[tokio::test]
async fn a_file_that_was_edited_or_removed_on_disk_is_not_carried_into_another_release() {
    let world = World::start().await;
    let mirror = world.mirror("a", &[]).await;
    world.roll_out(&[("edited", "right"), ("removed", "there"), ("a", "1")]).await;
    let first = mirror.files();
    fs::set_permissions(mirror.file("edited"), fs::Permissions::from_mode(0o644)).unwrap();
    fs::write(mirror.file("edited"), "wrong").unwrap();
    fs::remove_file(mirror.file("removed")).unwrap();

    world.roll_out(&[("a", "2")]).await;
    assert!(mirror.files().values().eq(["2", "right", "there"]));
    world.release(&["rollback", "--wait"]).await;
    assert_eq!(mirror.files(), first);
}

#[tokio::test]
async fn a_mirror_serves_what_it_has_while_the_cache_is_down() {
    let mut world = World::start().await;
    let mut mirror = world.mirror("a", &[LISTEN]).await;
    world.roll_out(&[("a", "1")]).await;
    world.cache.process.kill().await;
    assert_eq!(mirror.get("a", &[]).await.text().await.unwrap(), "1");
    mirror.process.kill().await;

    let mut restarted = world.mirror_command("a", &[LISTEN]);
    let mut restarted = restarted.stderr(std::process::Stdio::piped()).spawn().unwrap();
    let mut log = tokio::io::AsyncBufReadExt::lines(tokio::io::BufReader::new(
        restarted.stderr.take().unwrap(),
    ));
    let said = log.next_line().await.unwrap().unwrap();
    let address = said.split_once("--listen is at ").unwrap().1;
    let get = async |path: &str| http().get(format!("{address}/{path}")).send().await.unwrap();
    until("it is ready", async || get("readyz").await.status() == 200).await;
    assert_eq!(get("a").await.text().await.unwrap(), "1");
}

#[tokio::test]
async fn a_release_number_that_a_restore_gives_out_again_is_another_release() {
    let mut world = World::start().await;
    let mut mirror = world.mirror("a", &[]).await;
    world.roll_out(&[("page", "first")]).await;
    let backup = world.cache.back_up("backup").await;
    world.roll_out(&[("page", "lost"), ("extra", "lost")]).await;
    mirror.process.kill().await;

    world.cache.restore(&backup).await;
    world.edit(&[("page", "second")]).await;
    world.release(&["create"]).await;
    assert_eq!(world.releases().await.releases[0].number, 2);
    let mut mirror = world.mirror("a", &[]).await;
    mirror.shows("page", "second").await;
    assert_eq!(mirror.files().len(), 1);

    mirror.process.kill().await;
    world.cache.restore(&backup).await;
    world.mirror("a", &[]).await.shows("page", "first").await;
}
