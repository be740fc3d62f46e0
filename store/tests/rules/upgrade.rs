//! Upgrading a catalog of format 1, whose rows these tests write themselves.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{thread, time::Duration};

use lcc_sql::Db;

use crate::cache::new_location;
use crate::*;

/// A catalog of format 1.
struct Old {
    location: StoreLocation,
    _folder: tempfile::TempDir,
}

/// Provider 1 has a URL with two views, one of them with two earlier versions, and a tombstone with
/// a version that should have gone. Provider 2 has the same URL, whose blob's row is missing.
const ROWS: &str = "
    UPDATE cache SET feed_head = 20, last_blob = 6;
    INSERT INTO providers (id, created_at) VALUES (1, 0), (2, 0);
    INSERT INTO blobs (id, sha256, md5, size, pack_offset, stored_size)
        SELECT column1, session_key, session_key, column1 * 100, 0, 0
        FROM cache, (VALUES (1), (2), (3), (4), (5)) AS ids;
    INSERT INTO fresh_digests VALUES (11, 1), (12, 2);
    INSERT INTO settled_digests VALUES (13, 3);
    INSERT INTO documents (id, position, provider, url, mime, blob, changed_at, fetched_at,
                           declared, noindex, modified_at, set_number, confirmed_at)
        VALUES (2, 9, 1, 'a', 'text/html', 3, 90, 95, 0, 0, 0, 0, 0),
               (1, 1, 1, 'a', 'text/plain', 4, 11, 10, 0, 0, 0, 0, 0),
               (3, 12, 1, 'gone', 'text/html', NULL, 120, 30, 0, 0, 0, 0, 0),
               (4, 14, 2, 'a', 'text/html', 6, 140, 140, 0, 0, 0, 0, 0);
    INSERT INTO versions (url, provider, mime, position, blob, modified_at, fetched_at)
        VALUES ('a', 1, 'text/html', 2, 1, 0, 20), ('a', 1, 'text/html', 6, 2, 0, 60),
               ('gone', 1, 'text/html', 3, 5, 0, 30), ('never', 1, 'text/html', 5, 1, 0, 50),
               ('a', 2, 'text/html', 4, 7, 0, 40);
    INSERT INTO queue (provider, lane, due, place, url, mime, set_number, noticed_at, arriving)
        VALUES (1, 0, 0, 1, 'a', '', 0, 0, 0), (1, 0, 0, 2, 'new', 'text/html', 0, 0, 1),
               (1, 1, 7, 3, 'new', 'text/plain', 0, 0, 1), (2, 0, 0, 1, 'new', '', 0, 0, 1)";

impl Old {
    fn with(rows: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let old = Self { location: new_location(folder.path()), _folder: folder };
        let db = old.db();
        db.define(include_str!("../../catalog/src/migrations/format1.sql")).unwrap();
        let sql = "INSERT INTO cache (format, id, epoch, session_key) VALUES (1, 1, 1, ?1)";
        db.execute(sql, &[&Sha256::of(b"")]).unwrap();
        db.define(rows).unwrap();
        old
    }

    fn db(&self) -> Db {
        let read = |db: &Db| db.has_table("cache").map(drop);
        Db::open_to_write(&self.location.address().unwrap(), OpenAs::Command, read).unwrap()
    }

    fn open(&self, if_older: IfOlder) -> Result<Catalog> {
        Catalog::open_with(self.location.address().unwrap(), OpenAs::Command, if_older)
    }

    fn upgraded(self) -> Self {
        assert_eq!(self.open(IfOlder::Upgrade).unwrap().format(), FORMAT);
        self
    }

    fn refusal(&self, if_older: IfOlder) -> String {
        self.open(if_older).err().expect("it was opened").to_string()
    }

    /// The rows of a table, sorted, each as its `columns` joined by spaces. NULL is `-`.
    fn rows(&self, table: &str, columns: &str) -> Vec<String> {
        let columns = columns.split(' ').map(|it| format!("COALESCE(CAST({it} AS TEXT), '-')"));
        let line = columns.collect::<Vec<_>>().join(" || ' ' || ");
        self.db().all(&format!("SELECT {line} FROM {table} ORDER BY 1"), &[]).unwrap()
    }
}

/// Every column, index, view and trigger. A column's place in its table does not count.
fn schema_of(db: &Db) -> BTreeSet<String> {
    let sql = match db {
        Db::Sqlite(_) => {
            "SELECT t.name || ' ' || t.wr || ' ' || c.name || ' ' || c.type || ' ' || c.\"notnull\"
                 || ' ' || COALESCE(c.dflt_value, '') || ' ' || c.pk
             FROM pragma_table_list t, pragma_table_info(t.name) c WHERE t.schema = 'main'
             UNION ALL SELECT COALESCE(sql, name) FROM sqlite_schema WHERE type <> 'table'"
        }
        Db::Postgres(_) => {
            "SELECT concat_ws(' ', table_name, column_name, data_type, is_nullable, column_default,
                 collation_name)
             FROM information_schema.columns WHERE table_schema = current_schema()
             UNION ALL SELECT replace(indexdef, current_schema(), '') FROM pg_indexes
                 WHERE schemaname = current_schema()
             UNION ALL SELECT definition FROM pg_views WHERE schemaname = current_schema()
             UNION ALL SELECT routine_name::text FROM information_schema.routines
                 WHERE routine_schema = current_schema()"
        }
    };
    let lines: Vec<String> = db.all(sql, &[]).unwrap();
    lines.iter().map(|line| line.split_whitespace().collect::<Vec<_>>().join(" ")).collect()
}

#[test]
fn an_upgraded_catalog_has_the_schema_of_a_new_one() {
    let upgraded = schema_of(&Old::with(ROWS).upgraded().db());
    let new = schema_of(&Cache::new().db());
    assert_eq!(Vec::from_iter(upgraded.symmetric_difference(&new)), [""; 0]);
    assert!(new.len() > 200);
}

#[test]
fn the_robots_txt_of_each_site_with_documents_will_be_read() {
    let old = Old::with(&format!(
        "{ROWS}; INSERT INTO providers (id, created_at) VALUES (3, 0);
         UPDATE providers SET documents = 1 WHERE id < 3;
         INSERT INTO prefixes VALUES (1, 0, 'a.test', 'https://a.test/'),
             (2, 0, 'a.test', 'https://a.test/b/'), (2, 1, 'b.test:81', 'http://b.test:81/'),
             (3, 0, 'empty.test', 'https://empty.test/')"
    ));
    assert_eq!(
        old.upgraded().rows("robots_files", "origin"),
        ["http://b.test:81", "https://a.test"]
    );
}

#[test]
fn documents_keep_their_ids_and_positions() {
    let old = Old::with(ROWS).upgraded();
    assert_eq!(
        old.rows("heads", "id url_id position version number"),
        ["1 1 1 1 1", "2 1 9 9 3", "3 3 12 - 0", "4 4 14 14 2"]
    );
    assert_eq!(
        old.rows("feed", "document position changed_at is_removal"),
        ["1 1 11 0", "2 9 90 0", "3 12 120 1", "4 14 140 0"]
    );
    assert_eq!(old.rows("cache", "id epoch feed_head"), ["1 1 20"]);
}

#[test]
fn earlier_versions_are_numbered_and_each_ends_where_the_next_begins() {
    let old = Old::with(ROWS).upgraded();
    assert_eq!(
        old.rows("document_versions", "document number id blob stored_at"),
        ["1 1 1 4 10", "2 1 2 1 20", "2 2 6 2 60", "2 3 9 3 90", "4 1 4 7 40", "4 2 14 6 140"]
    );
    assert_eq!(
        old.rows("history", "document number version size replaced_by ended_at"),
        ["2 1 2 100 6 60", "2 2 6 200 9 90", "4 1 4 0 14 140"]
    );
    assert_eq!(old.rows("providers", "id history_bytes"), ["1 300", "2 0"]);
}

#[test]
fn content_that_only_a_dropped_version_held_becomes_garbage() {
    let old = Old::with(ROWS).upgraded();
    assert_eq!(old.rows("garbage", "blob freed_position"), ["5 20"]);
    assert_eq!(old.rows("settled_digests", "prefix blob"), ["11 1", "12 2", "13 3"]);
}

#[test]
fn a_queued_url_shares_the_id_of_its_documents_or_gets_a_higher_one() {
    let old = Old::with(ROWS).upgraded();
    assert_eq!(
        old.rows("urls", "id provider url"),
        ["1 1 a", "3 1 gone", "4 2 a", "5 1 new", "6 2 new"]
    );
    assert_eq!(
        old.rows("queue_rows", "provider place url_id"),
        ["1 1 1", "1 2 5", "1 3 5", "2 1 6"]
    );
    assert_eq!(old.rows("cache", "last_url"), ["6"]);
}

#[test]
fn a_providers_kind_follows_from_its_password_address_and_quota() {
    let old = Old::with(
        "INSERT INTO providers (id, created_at, closed, email, max_files, max_space)
         VALUES (1, 0, 0, NULL, 9, 9), (2, 0, 0, NULL, NULL, NULL), (3, 0, 0, NULL, 9, NULL),
                (4, 0, 0, NULL, 9, 9), (5, 0, 0, 'a@site.test', NULL, NULL),
                (6, 0, 1, NULL, NULL, NULL);
         UPDATE providers SET password_hash = (SELECT session_key FROM cache)
         WHERE id BETWEEN 2 AND 5",
    );
    assert_eq!(
        old.upgraded().rows("providers", "id kind"),
        ["1 pinging", "2 added", "3 added", "4 registered", "5 registered", "6 added"]
    );
}

#[test]
fn no_row_is_lost_or_doubled_between_batches() {
    // Two views of each URL lie in different batches. The queue ends with a full batch.
    let old = Old::with(
        "INSERT INTO providers (id, created_at) VALUES (1, 0);
         INSERT INTO blobs (id, sha256, md5, size, pack_offset, stored_size)
             SELECT 1, session_key, session_key, 2, 0, 0 FROM cache;
         WITH RECURSIVE up (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM up WHERE n < 42000)
         INSERT INTO documents (id, position, provider, url, mime, blob, changed_at, fetched_at,
                                declared, noindex, modified_at, set_number, confirmed_at)
             SELECT n, 99999 - n, 1, 'u' || (n % 21000), 'm' || n, 1, 0, 0, 0, 0, 0, 0, 0 FROM up;
         INSERT INTO versions SELECT url, provider, mime, id, 1, 0, 0 FROM documents;
         INSERT INTO queue (provider, lane, due, place, url, mime, set_number, noticed_at, arriving)
             SELECT 1, id % 3, id % 2, id, 'u' || (id % 25000), mime, 0, 0, 0
             FROM documents WHERE id <= 40000",
    )
    .upgraded();
    let counts = ["urls", "heads", "feed", "document_versions", "history", "queue_rows"]
        .map(|table| old.rows(table, "COUNT(*)").concat());
    assert_eq!(counts, ["25000", "42000", "42000", "84000", "42000", "40000"]);
    assert_eq!(old.rows("providers", "history_bytes"), ["84000"]);
}

#[test]
fn a_failed_upgrade_leaves_the_old_format_and_can_be_run_again() {
    // One name is needed by the first transaction, and the other by the last.
    for table in ["history", "leases"] {
        let old = Old::with(&format!("{ROWS}; CREATE TABLE {table} (theirs INTEGER)"));
        let before = schema_of(&old.db());
        let refusal = old.refusal(IfOlder::Upgrade);
        assert!(refusal.contains("can be run again") && refusal.contains(table), "{refusal}");
        assert_eq!(schema_of(&old.db()), before);
        assert_eq!(old.rows("cache", "format"), ["1"]);

        old.db().define(&format!("DROP TABLE {table}")).unwrap();
        assert_eq!(old.upgraded().rows("heads", "id"), ["1", "2", "3", "4"]);
    }
}

#[test]
fn nothing_is_upgraded_while_another_connection_reads_the_catalog() {
    let (old, is_done) = (Old::with(ROWS), AtomicBool::new(false));
    let reader = old.db();
    let refusal = thread::scope(|scope| {
        let is_done = &is_done;
        scope.spawn(move || {
            while !is_done.load(Ordering::Relaxed) {
                reader.one::<u64>("SELECT plans FROM cache", &[]).unwrap();
                thread::sleep(Duration::from_millis(200));
            }
        });
        let refusal = old.open(IfOlder::Upgrade).err().map(|error| error.to_string());
        is_done.store(true, Ordering::Relaxed);
        refusal.unwrap_or_default()
    });
    assert!(refusal.contains("stop every process of the older lcc"), "{refusal}");
    old.upgraded();
}

#[test]
fn a_backups_hold_stops_an_upgrade_only_where_its_connection_cannot_be_seen() {
    let old = Old::with("INSERT INTO pack_holds VALUES (1, 9000000000000000)");
    if old.location.catalog.is_some() {
        assert!(old.refusal(IfOlder::Upgrade).contains("`lcc backup` is running"));
        old.db().define("UPDATE pack_holds SET expires_at = 1").unwrap();
    }
    old.upgraded();
}

#[test]
fn processes_that_start_together_upgrade_in_turn() {
    let old = Old::with(ROWS);
    thread::scope(|scope| {
        let openers = [(); 4].map(|()| scope.spawn(|| old.open(IfOlder::Upgrade).unwrap()));
        let catalogs = openers.map(|opener| opener.join().unwrap());
        assert!(catalogs.iter().all(|catalog| catalog.format() == FORMAT));
    });
    assert!(!old.location.folder.join("upgrade.lock").exists());
}

#[test]
fn an_older_format_is_left_alone_if_asked_or_if_the_cache_has_moved() {
    let old = Old::with(ROWS);
    assert_eq!(old.open(IfOlder::Keep).unwrap().format(), 1);
    assert!(old.refusal(IfOlder::Refuse).contains("has the older format 1"));

    old.db().define("UPDATE cache SET moved_to = 'elsewhere'").unwrap();
    let refusal = Store::open_at(&old.location, OpenAs::Command).err().unwrap().to_string();
    assert!(refusal.contains("has moved to elsewhere"), "{refusal}");
    assert_eq!(old.rows("cache", "format"), ["1"]);
    assert_eq!(old.open(IfOlder::UpgradeEvenIfMoving).unwrap().format(), FORMAT);
}

#[test]
fn a_newer_format_is_refused() {
    let newer = Old::with(&format!("UPDATE cache SET format = {}", FORMAT + 1));
    for if_older in [IfOlder::Upgrade, IfOlder::Keep] {
        assert!(newer.refusal(if_older).contains("upgrade lcc"));
    }
}
