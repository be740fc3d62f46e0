//! Upgrading a cache of the last release: who does it, who does not, and what keeps the two
//! releases apart. `power_loss::upgrade` has the faults inside it.

use std::fs::File;
use std::process::Stdio;

use rusqlite::Connection;
use rustix::process::{Pid, Signal, kill_process};
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::{Child, Command};

use crate::compatibility::{all_goes_on_as_before, the_held_ping_is_followed, unpack};
use crate::world::*;

const ANY_PORTS: [&str; 2] = ["--http=127.0.0.1:0", "--uns=127.0.0.1:0"];
const STOP_THE_OLDER: &str = "stop every process of the older lcc";

/// Makes a command for one of the two releases.
type Release = fn(&[&str]) -> Command;

/// The command that starts the cache's server.
fn serve(release: Release, cache: &Cache) -> Command {
    let mut command = release(&[]);
    command.envs(cache.environment.clone()).args(&cache.arguments).args(ANY_PORTS);
    command
}

/// Runs an operator's command of the last release.
async fn released(cache: &Cache, arguments: &[&str]) -> Output {
    let mut command = released_lcc(arguments);
    Output::of(command.envs(cache.environment.clone()).arg("--data").arg(cache.path("data"))).await
}

fn catalog(cache: &Cache, folder: &str) -> Connection {
    Connection::open(cache.path(folder).join("catalog.sqlite")).unwrap()
}

fn format_of(cache: &Cache) -> u32 {
    catalog(cache, "data").query_row("SELECT format FROM cache", [], |row| row.get(0)).unwrap()
}

/// Starts a command, and returns once it has logged `text`.
async fn start_until_logged(command: &mut Command, text: &str) -> Child {
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.as_mut().unwrap()).lines();
    let logged = async {
        while !lines.next_line().await.unwrap().expect("it ended first").contains(text) {}
    };
    tokio::time::timeout(TIMEOUT, logged).await.unwrap();
    child
}

async fn psql(url: &str, sql: &str) -> String {
    let mut psql = Command::new("psql");
    psql.args([url, "--no-align", "--tuples-only", "--command", sql]);
    Output::of(&mut psql).await.ok().stdout.trim().into()
}

/// The sample, which the last release has moved to PostgreSQL and a bucket.
async fn unpack_onto(services: &Services) -> (Cache, Site) {
    let (mut cache, site) = unpack().await;
    cache.environment =
        [services.keys(), vec![("LCC_STORE", services.postgres.url().into())]].concat();
    released(&cache, &["migrate", "--content=s3://test/lcc"]).await.ok();
    (cache, site)
}

/// Checks the cache and backs it up with this release, and restores that with the last one.
async fn the_last_release_restores_a_new_backup(cache: &Cache) {
    cache.command(&["check"]).await.ok();
    let (backup, copy) = (cache.back_up("backup").await, cache.path("copy"));
    for arguments in [&["restore", &backup][..], &["check"]] {
        Output::of(released_lcc(arguments).arg("--data").arg(&copy)).await.ok();
    }
}

#[tokio::test]
async fn a_check_and_a_backup_leave_the_old_format_and_a_restore_upgrades_it() {
    let (mut cache, site) = unpack().await;
    cache.command(&["check", "--repair"]).await.ok();
    let backup = cache.path("backup").display().to_string();
    let summary = cache.command(&["backup", &backup, "--json"]).await.ok().json();
    assert!(summary["format"] == 1 && summary["documents"] == 201, "{summary}");
    assert_eq!(format_of(&cache), 1);

    std::fs::remove_dir_all(cache.path("data")).unwrap();
    cache.command(&["restore", &backup]).await.ok();
    assert_eq!(format_of(&cache), 2);
    cache.restart().await;
    all_goes_on_as_before(&cache, &site).await;
}

#[tokio::test]
async fn damage_in_the_old_format_is_repaired_only_after_the_upgrade() {
    let (cache, _site) = unpack().await;
    let sql = "DELETE FROM blobs WHERE id = (SELECT blob FROM documents WHERE url LIKE '%/7.html')";
    catalog(&cache, "data").execute(sql, []).unwrap();
    let refused = cache.command(&["check", "--repair"]).await;
    assert!(refused.status == 1 && refused.stderr.contains("Upgrade it first"), "{refused:#?}");

    let listed = cache.command(&["provider", "list"]).await.ok();
    assert!(listed.stderr.contains("from format 1 to 2"), "{listed:#?}");
    cache.command(&["check", "--repair"]).await.ok();
}

#[tokio::test]
async fn a_process_that_has_the_old_catalog_open_stops_the_upgrade_and_is_named() {
    let (mut cache, _site) = unpack().await;
    let idle = catalog(&cache, "data");
    idle.query_row("SELECT plans FROM cache", [], |_| Ok(())).unwrap();

    let refusal = Output::of(&mut serve(lcc, &cache)).await.stderr;
    assert!(refusal.contains(STOP_THE_OLDER), "{refusal}");
    let is_named = refusal.contains(&format!("process {} ", std::process::id()));
    assert!(is_named || cfg!(not(target_os = "linux")), "{refusal}");

    drop(idle);
    cache.restart().await;
}

#[tokio::test]
async fn a_server_waits_for_another_upgrade_and_can_be_stopped_meanwhile() {
    let (cache, _site) = unpack().await;
    let lock = File::create(cache.path("data/upgrade.lock")).unwrap();
    lock.lock().unwrap();

    let mut server = start_until_logged(&mut serve(lcc, &cache), "waiting for another").await;
    kill_process(Pid::from_raw(server.id().unwrap() as i32).unwrap(), Signal::TERM).unwrap();
    assert_eq!(server.wait().await.unwrap().code(), Some(0));

    let mut command = lcc(&["token", "list", "--data"]);
    let mut command = start_until_logged(command.arg(cache.path("data")), "waiting for").await;
    lock.unlock().unwrap();
    assert!(command.wait().await.unwrap().success());
    assert_eq!(format_of(&cache), 2);
}

#[tokio::test]
#[ignore = "needs unshare"]
async fn an_upgrade_is_refused_on_a_disk_without_room_and_works_once_there_is_some() {
    let (cache, _site) = unpack().await;
    std::fs::create_dir(cache.path("small")).unwrap();
    // The disk has room for SQLite to open the catalog, but not for a copy of it.
    let script = r#"
        mount -t tmpfs none small && cp -r data small/data
        used=$(df --output=used small | tail -1)
        mount -o remount,size=$((used + 128))k small
        ! "$0" token list --data small/data && cmp {,small/}data/catalog.sqlite &&
            mount -o remount,size=64m small && "$0" token list --data small/data"#;
    let mut shell = Command::new("unshare");
    shell.args(["--map-root-user", "--mount", "bash", "-c", script, env!("CARGO_BIN_EXE_lcc")]);
    let log =
        Output::of(shell.env_remove("LCC_STORE").current_dir(cache.path(""))).await.ok().stderr;

    let (refused, upgraded) = log.split_once("make room, and try again").expect(&log);
    assert!(
        refused.contains("of free space in") && upgraded.contains("from format 1 to 2"),
        "{log}"
    );
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn a_backup_that_the_last_release_took_is_restored_whole() {
    let (mut cache, site) = unpack().await;
    let backup = cache.path("backup").display().to_string();
    released(&cache, &["backup", &backup]).await.ok();
    std::fs::remove_dir_all(cache.path("data")).unwrap();
    cache.command(&["restore", &backup]).await.ok();
    cache.restart().await;
    all_goes_on_as_before(&cache, &site).await;

    let (newer, copy) = (cache.back_up("newer").await, cache.path("copy"));
    let refused = Output::of(released_lcc(&["restore", &newer, "--data"]).arg(copy)).await;
    assert!(refused.stderr.contains("upgrade lcc"), "{refused:#?}");
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn a_folder_is_upgraded_only_once_its_old_server_has_ended() {
    let (mut cache, _site) = unpack().await;
    cache.process = Process::start(&mut serve(released_lcc, &cache)).await;
    the_last_release_restores_a_new_backup(&cache).await;
    assert!(Output::of(&mut serve(lcc, &cache)).await.stderr.contains("already running"));
    for signal in [Signal::STOP, Signal::CONT] {
        cache.process.signal(signal);
        let refusal = cache.command(&["token", "list"]).await.stderr;
        assert!(refusal.contains(STOP_THE_OLDER) && refusal.contains("serve`"), "{refusal}");
    }
    released(&cache, &["token", "add", "still-works"]).await.ok();
    assert_eq!(cache.changes().await.len(), 202);

    cache.kill_and_restart().await;
    assert!(released(&cache, &["token", "list"]).await.stderr.contains("upgrade lcc"));
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn a_front_upgrades_the_sub_caches_that_no_old_server_uses() {
    let (mut sub, _site) = unpack().await;
    let data = sub.path("front").display().to_string();
    let mut add = released_lcc(&["front", "add", "a", "--data", &data]);
    sub.process = Process::start(&mut serve(released_lcc, &sub)).await;
    add.args(["--http", &sub.url(""), "--uns", &sub.process.listeners["uns"]]);
    Output::of(add.arg("--cache-data").arg(sub.path("data"))).await.ok();
    let start_front = async || {
        let mut command = lcc(&["front", "--public-read", "--data", &data]);
        let front = Process::start(command.args(ANY_PORTS)).await;
        let feed = http().get(format!("{}/v1/changes", front.listeners["http"])).send().await;
        (front, feed.unwrap().status())
    };

    let (mut front, status) = start_front().await;
    assert_eq!(status, 503);
    let says_why = async || front.log().contains("the sub-cache a is down: the catalog has to be");
    until("the front says why", says_why).await;
    front.kill().await;
    sub.process.kill().await;

    assert_eq!(start_front().await.1, 200);
    assert_eq!(format_of(&sub), 2);
}

#[tokio::test]
#[ignore = "needs the released binary, PostgreSQL and an S3 server"]
async fn a_database_is_upgraded_only_once_its_old_server_has_ended() {
    let services = Services::start().await;
    let (mut cache, site) = unpack_onto(&services).await;
    cache.process = Process::start(&mut serve(released_lcc, &cache)).await;
    the_last_release_restores_a_new_backup(&cache).await;
    let refusal = cache.command(&["token", "list"]).await.stderr;
    assert!(refusal.contains(STOP_THE_OLDER) && refusal.contains("127.0.0.1 port"), "{refusal}");
    assert_eq!(cache.changes().await.len(), 202);

    cache.process.terminate().await;
    cache.restart().await;
    all_goes_on_as_before(&cache, &site).await;
    the_held_ping_is_followed(&site).await;
}

#[tokio::test]
#[ignore = "needs the released binary, PostgreSQL and an S3 server"]
async fn an_old_server_that_was_paused_during_the_upgrade_writes_nothing_after_it() {
    let services = Services::start().await;
    let (mut cache, _site) = unpack_onto(&services).await;
    cache.process = Process::start(&mut serve(released_lcc, &cache)).await;
    cache.process.signal(Signal::STOP);
    // If it was stopped in a transaction, the database ends that within seconds.
    until("it is upgraded", async || cache.command(&["token", "list"]).await.status == 0).await;
    let dump = async || {
        let mut dump = Command::new("pg_dump");
        let dump = Output::of(dump.args(["--data-only", &services.postgres.url()])).await.ok();
        // Its meta-commands carry a random key.
        dump.stdout.lines().filter(|line| !line.starts_with('\\')).collect::<Vec<_>>().join("\n")
    };
    let before = dump().await;

    cache.process.signal(Signal::CONT);
    let mut notify = released_lcc(&["notify", "site", "--provider=1", "--state=other"]);
    notify.args(["--url-prefix=http://127.0.0.1/", "--password-file=password.txt", "--server"]);
    let notify = notify.arg(&cache.process.listeners["uns"]).current_dir(cache.path(""));
    let _notifying = notify.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
    until("it has tried", async || cache.process.log().contains("does not exist")).await;
    cache.process.terminate().await;
    assert!(dump().await == before);
}

#[tokio::test]
#[ignore = "needs the released binary, PostgreSQL and an S3 server"]
async fn a_killed_upgrade_of_a_database_goes_on_unless_the_last_release_has_written_since() {
    let services = Services::start().await;
    let (mut cache, _site) = unpack_onto(&services).await;
    // After this stage it watches for old processes, which leaves time for the kill.
    let kill_when_copied = async |cache: &Cache| {
        start_until_logged(&mut serve(lcc, cache), "stage 11 of 11").await.kill().await.unwrap();
    };
    kill_when_copied(&cache).await;
    the_last_release_restores_a_new_backup(&cache).await;
    start_until_logged(&mut serve(lcc, &cache), "goes on where").await.kill().await.unwrap();

    cache.process = Process::start(&mut serve(released_lcc, &cache)).await;
    released(&cache, &["provider", "resume", "1"]).await.ok();
    until("it has fetched", async || cache.status().await.documents == 205).await;
    cache.process.terminate().await;
    cache.restart().await;
    until("it says so", async || cache.process.log().contains("starts again")).await;
    assert_eq!(cache.documents().await.len(), 205);
    cache.command(&["check"]).await.ok();
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn migrate_upgrades_the_folder_that_it_moves() {
    let services = Services::start().await;
    let (mut cache, site) = unpack().await;
    cache.environment =
        [services.keys(), vec![("LCC_STORE", services.postgres.url().into())]].concat();
    cache.command(&["migrate", "--content=s3://test/lcc"]).await.ok();
    cache.restart().await;
    all_goes_on_as_before(&cache, &site).await;
}

#[tokio::test]
#[ignore = "needs the released binary, PostgreSQL and an S3 server"]
async fn a_database_without_all_of_unicode_takes_no_new_cache_but_keeps_an_old_one() {
    let (services, folder) = (Services::start().await, tempfile::tempdir().unwrap());
    let url = |name: &str| services.postgres.url().replace("/postgres?", &format!("/{name}?"));
    for name in ["latin1", "sql_ascii"] {
        let sql = format!("CREATE DATABASE {name} ENCODING '{name}' LOCALE 'C' TEMPLATE template0");
        psql(&url("postgres"), &sql).await;
    }
    let add_provider = async |release: Release, database: &str| {
        let mut command =
            release(&["provider", "add", "http://site.test/", "--store", &url(database), "--data"]);
        Output::of(command.arg(folder.path())).await
    };

    assert!(!add_provider(lcc, "sql_ascii").await.ok().stderr.contains("Unicode"));
    let refused = add_provider(lcc, "latin1").await;
    assert!(refused.status == 1 && refused.stderr.contains("encoding is LATIN1"), "{refused:#?}");
    assert_eq!(psql(&url("latin1"), "SELECT to_regclass('cache')").await, "");

    add_provider(released_lcc, "latin1").await.ok();
    let warning = add_provider(lcc, "latin1").await.ok().stderr;
    assert!(warning.contains("is LATIN1") && warning.contains("`lcc migrate`"), "{warning}");
}
