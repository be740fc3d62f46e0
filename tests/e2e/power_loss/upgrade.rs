//! Faults inside the upgrade of a data folder of the last release.

use std::path::PathBuf;

use futures_util::{StreamExt, stream};
use rand::{SeedableRng, rngs::SmallRng};
use rusqlite::{Connection, types::Value};
use tokio::process::Command;

use super::disk::{Disk, ERRORS, Fault, STOPS};
use crate::compatibility::extract;
use crate::world::*;

/// Enough tombstones for three batches.
const TOMBSTONES: &str = "
    WITH RECURSIVE up (n) AS (SELECT 1001 UNION ALL SELECT n + 1 FROM up WHERE n < 42000)
    INSERT INTO documents (id, position, provider, url, mime, changed_at, fetched_at, declared,
                           noindex, modified_at, set_number, confirmed_at)
        SELECT n, n, 1, 'http://127.0.0.1/' || n, 'text/html', changed_at, 0, 0, 0, 0, 0, 0
        FROM up, cache;
    UPDATE cache SET feed_head = 42000";

/// The sample's data folder, on a simulated disk.
struct OldFolder {
    folder: tempfile::TempDir,
    disk: Disk,
}

impl OldFolder {
    /// `sql` is run on its catalog first.
    async fn with(sql: &str) -> Self {
        let old = Self { folder: tempfile::tempdir().unwrap(), disk: Disk::new() };
        extract(old.folder.path());
        old.catalog().execute_batch(sql).unwrap();
        let paths = walkdir::WalkDir::new(old.data()).into_iter().map(|it| it.unwrap().into_path());
        Output::of(Command::new("sync").args(paths).envs(old.disk.environment())).await.ok();
        old
    }

    fn data(&self) -> PathBuf {
        self.folder.path().join("data")
    }

    fn catalog(&self) -> Connection {
        Connection::open(self.data().join("catalog.sqlite")).unwrap()
    }

    async fn run(&self, mut command: Command) -> Output {
        Output::of(command.arg("--data").arg(self.data())).await
    }

    async fn upgrade_on_the_disk(&self) -> Output {
        let mut command = lcc(&["token", "list"]);
        command.envs(self.disk.environment());
        self.run(command).await
    }

    /// Runs the upgrade with a fault at its `nth` sync, and leaves what the disk would hold then.
    async fn interrupt(&self, fault: Fault, nth: u64) {
        self.disk.plan(fault, nth);
        self.upgrade_on_the_disk().await;
        assert!(self.disk.has_struck());
        match fault {
            Fault::PowerCut => self.disk.lose_unsynced(&self.data()),
            Fault::TornPowerCut => {
                self.disk.tear_unsynced(&self.data(), &mut SmallRng::seed_from_u64(nth));
            }
            Fault::Kill | Fault::SyncsFail(_) | Fault::WritesFail(_) => {}
        }
    }

    /// Checks the cache before and after a second upgrade, and returns that one's log.
    async fn recover(&self) -> String {
        self.run(lcc(&["check"])).await.ok();
        let log = self.run(lcc(&["token", "list"])).await.ok().stderr;
        self.run(lcc(&["check"])).await.ok();
        log
    }

    /// The name and the rows of every table.
    fn rows(&self) -> Vec<Vec<Value>> {
        let catalog = self.catalog();
        let all = |sql: &str| {
            let mut statement = catalog.prepare(sql).unwrap();
            let columns = 0..statement.column_count();
            let rows =
                statement.query_map([], |row| columns.clone().map(|at| row.get(at)).collect());
            rows.unwrap().collect::<Result<Vec<Vec<Value>>, _>>().unwrap()
        };
        let mut rows = Vec::new();
        for table in all("SELECT name FROM sqlite_schema WHERE type = 'table' ORDER BY name") {
            let Value::Text(name) = &table[0] else { unreachable!() };
            // The other columns of that table hold the time of the upgrade.
            let columns = if name == "robots_files" { "origin, rules, usage_rules" } else { "*" };
            rows.extend(all(&format!("SELECT {columns} FROM {name}")));
            rows.push(table);
        }
        rows
    }
}

/// Upgrades once for every sync, with the next of `faults` each time.
async fn inject_at_every_sync(faults: &[Fault]) {
    let without_faults = OldFolder::with("").await;
    let before = without_faults.disk.syncs();
    without_faults.upgrade_on_the_disk().await.ok();
    let syncs = without_faults.disk.syncs() - before;
    without_faults.disk.lose_unsynced(&without_faults.data());
    let expected = without_faults.rows();

    stream::iter((1..=syncs).zip(faults.iter().cycle()))
        .for_each_concurrent(4, async |(nth, &fault)| {
            let old = OldFolder::with("").await;
            old.interrupt(fault, nth).await;
            old.recover().await;
            assert!(old.rows() == expected, "{fault:?} at sync {nth} changed the result");
        })
        .await;
}

#[tokio::test]
async fn a_kill_or_a_power_cut_at_any_sync_of_an_upgrade_changes_nothing() {
    inject_at_every_sync(&STOPS).await;
}

#[tokio::test]
async fn an_upgrade_on_a_full_or_failing_disk_can_be_run_again() {
    inject_at_every_sync(&ERRORS).await;
}

#[tokio::test]
async fn a_killed_upgrade_goes_on_with_its_next_batch() {
    // Which sync commits the first batch depends on SQLite's checkpoints.
    for sync in 6..12 {
        let old = OldFolder::with(TOMBSTONES).await;
        old.interrupt(Fault::Kill, sync).await;
        let log = old.recover().await;
        assert!(log.contains("goes on where"), "{log}");
        if log.lines().any(|line| line.contains("stage 1 of") && line.ends_with("0000")) {
            return;
        }
    }
    panic!("no upgrade went on from the middle of its first stage");
}

#[tokio::test]
async fn a_write_to_the_old_tables_makes_a_killed_upgrade_start_again() {
    for sql in [
        "UPDATE documents SET etag = 'x'",
        "UPDATE versions SET modified_at = 1",
        "UPDATE queue SET merges = 9",
    ] {
        let old = OldFolder::with("").await;
        old.interrupt(Fault::Kill, 10).await;
        old.catalog().execute(sql, []).unwrap();
        assert!(old.recover().await.contains("starts again"), "{sql}");

        let uninterrupted = OldFolder::with(sql).await;
        uninterrupted.recover().await;
        assert!(old.rows() == uninterrupted.rows(), "{sql}");
    }
}

#[tokio::test]
async fn a_backup_during_a_killed_upgrade_holds_no_part_of_it() {
    let old = OldFolder::with("").await;
    old.interrupt(Fault::Kill, 10).await;
    let backup = old.folder.path().join("backup");
    old.run(lcc(&["backup", backup.to_str().unwrap()])).await.ok();

    let names = |catalog: Connection| -> String {
        let sql = "SELECT group_concat(name ORDER BY name) FROM sqlite_schema";
        catalog.query_row(sql, [], |row| row.get(0)).unwrap()
    };
    let untouched = names(OldFolder::with("").await.catalog());
    assert_ne!(names(old.catalog()), untouched);
    assert_eq!(names(Connection::open(backup.join("catalog.sqlite")).unwrap()), untouched);
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn the_last_release_can_use_a_folder_whose_upgrade_was_killed() {
    let old = OldFolder::with("").await;
    old.interrupt(Fault::Kill, 10).await;
    old.run(released_lcc(&["check"])).await.ok();
    // A repair queues the documents whose bodies are gone.
    std::fs::remove_dir_all(old.data().join("packs")).unwrap();
    old.run(released_lcc(&["check", "--repair"])).await.ok();
    assert!(old.recover().await.contains("starts again"));
}
