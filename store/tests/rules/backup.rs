//! Backups and restores: what a backup holds, and what a restore forgets.

use std::{fs, path::Path, sync::mpsc, thread, time::Duration};

use tempfile::TempDir;

use crate::*;

impl Cache {
    fn back_up(&self) -> TempDir {
        let folder = tempfile::tempdir().unwrap();
        back_up(&self.store, folder.path(), &mut |_, _| {}).unwrap();
        folder
    }

    fn restored(&self, backup: &Path) -> Self {
        let folder = tempfile::tempdir().unwrap();
        Backup::open(backup).unwrap().restore(folder.path(), &mut |_| {}).unwrap();
        let store = Store::open(folder.path(), OpenAs::Command).unwrap();
        Self {
            packer: store.bodies.writer(),
            store,
            location: StoreLocation::in_folder(folder.path()),
            provider: self.provider,
            _folder: folder,
        }
    }

    /// As a reader would hand it back.
    fn cursor(&self, since: Option<Cursor>, limit: usize) -> Cursor {
        self.page(&Selection::default(), since, limit).cursor.to_string().parse().unwrap()
    }

    fn count_since(&self, cursor: Cursor) -> Result<usize, CursorExpired> {
        let page =
            self.store.catalog.feed().changes_since(&Selection::default(), Some(cursor), 100);
        page.unwrap().map(|page| page.entries.len())
    }

    fn put_all(&mut self, paths: &str) {
        paths.split(' ').for_each(|path| self.put(path, &noise(rand::random(), 10)));
    }

    fn rows(&self, table: &str) -> u64 {
        let sql = format!("SELECT COUNT(*) FROM {table}");
        self.db().one(&sql, &[]).unwrap()
    }
}

fn page(number: usize) -> Vec<u8> {
    let menu: String = noise(1, 400).iter().map(|link| format!("<a href={link}>")).collect();
    format!("<nav>{menu}</nav><h1>Page {number}</h1>").into()
}

#[test]
fn a_compaction_that_is_under_way_takes_nothing_from_a_backup() {
    let mut cache = Cache::new();
    (0..300).for_each(|number| cache.put(&number.to_string(), &page(number)));
    cache.notify(&["0 op=delete"]);
    let (store, backup) = (cache.store.clone(), tempfile::tempdir().unwrap());

    // The backup has its catalog, and none of its packs, while compaction rewrites them all.
    thread::scope(|scope| {
        let ((begun, has_begun), (_go_on, may_go_on)) = (mpsc::channel(), mpsc::channel::<()>());
        let (store, folder) = (&store, backup.path());
        let mut take = Some(move || {
            let mut wait = |_, _| {
                begun.send(()).ok();
                may_go_on.recv().ok();
            };
            back_up(store, folder, &mut wait).unwrap();
        });
        let mut begin_once_planned = |_, packs| {
            if let Some(take) = take.take_if(|_| packs > 0) {
                scope.spawn(take);
                has_begun.recv().unwrap();
            }
            true
        };
        let done = Compactor::new(store).run(Effort::Thorough, &mut begin_once_planned).unwrap();
        assert!(done.bytes_freed > 0 && done.packs_removed == 0, "{done:?}");
        cache.put("later", b"later");
    });
    assert!(cache.compact().packs_removed > 0);

    let restored = cache.restored(backup.path());
    assert_eq!(restored.feed(), cache.feed()[..300]);
    assert_eq!(restored.content(&page(7)), Some(page(7)));
    let shrunk = cache.restored(cache.back_up().path());
    assert_eq!((shrunk.rows("dictionaries"), shrunk.content(&page(7))), (1, Some(page(7))));
}

#[test]
fn a_cursor_works_if_all_that_its_reader_saw_is_in_the_backup() {
    let mut cache = Cache::new();
    cache.put_all("a b c");
    let (early, head) = (cache.cursor(None, 1), cache.cursor(None, 100));
    let first = cache.back_up();
    cache.put_all("b");
    // It lies inside the backup, but its reader has passed over the place where `b` is there.
    let passed_over = cache.cursor(Some(early), 1);
    let beyond = cache.cursor(None, 100);
    assert_eq!(passed_over.position(), head.position());

    let mut once = cache.restored(first.path());
    let unmoved = once.cursor(Some(head), 100);
    once.put_all("d e");
    let gone = Err(CursorExpired::Beyond);
    let cursors = [early, head, passed_over, beyond];
    assert_eq!(cursors.map(|it| once.count_since(it)), [Ok(4), Ok(2), gone, gone]);

    let (between, second) = (once.cursor(Some(head), 100), once.back_up());
    once.put_all("f");
    let late = once.cursor(Some(between), 100);
    let mut twice = once.restored(second.path());
    twice.put_all("g h");
    assert_eq!(cursors.map(|it| twice.count_since(it)), [Ok(6), Ok(4), gone, gone]);
    assert_eq!([between, late].map(|it| twice.count_since(it)), [Ok(2), gone]);

    let mut again = cache.restored(first.path());
    again.put_all("i j k");
    assert_eq!(
        [unmoved, between].map(|it| again.count_since(it)),
        [Ok(3), Err(CursorExpired::Foreign)]
    );
}

#[test]
fn a_restored_cache_has_nothing_of_the_old_processes_and_a_name_of_its_own() {
    let cache = Cache::new();
    let (catalog, lease) = (&cache.store.catalog, Duration::from_secs(3600));
    cache.notify(&["a"]);
    catalog
        .assignment()
        .balance(catalog.leases().acquire(LeaseKind::QueueManager, None, lease).unwrap().unwrap())
        .unwrap();
    catalog.leases().acquire(LeaseKind::Courier, None, lease).unwrap();
    let node = cache.store.ensure_node_id().unwrap();
    let (provider, oldest_at) = (cache.provider, Default::default());
    catalog
        .spools()
        .report(node, &[lcc_catalog::SpoolReport { provider, urls: 5, oldest_at }])
        .unwrap();
    catalog.spools().beat(node, oldest_at, false).unwrap();
    let replay = ReplayProgress { set: SetNumber::default(), offset: 0, absorbed: 0 };
    cache.write(|tx| tx.save_replay(cache.provider, "1-1-1.set", replay));
    let _export = catalog.content().hold().unwrap();

    let restored = cache.restored(cache.back_up().path());
    for left in ["leases", "spool_reports", "intakes", "replays", "holds", "pack_holds"] {
        assert_eq!(restored.rows(left), 0, "{left}");
    }
    assert!(restored.store.catalog.assignment().has_unassigned_work().unwrap());
    assert_ne!(
        restored.store.catalog.maintenance().identity().unwrap().id,
        catalog.maintenance().identity().unwrap().id
    );
}

#[test]
fn an_order_that_is_fulfilled_a_second_time_makes_another_release() {
    let mut cache = Cache::new();
    let timeout = Timeout(Duration::from_secs(60));
    let standing = Order { at: None, quorum: Quorum::ALL, timeout };
    cache
        .store
        .catalog
        .releases()
        .order(cache.provider, standing, lcc_catalog::IfEmpty::Refuse)
        .unwrap();
    let mut restored = cache.restored(cache.back_up().path());
    let [lost, made] = [&mut cache, &mut restored].map(|cache| {
        cache.put_all("a");
        cache.store.catalog.releases().make_due(&|| true).unwrap();
        cache.store.catalog.releases().overview(cache.provider).unwrap().releases[0].id
    });
    assert!(lost.number == made.number && lost != made);
}

#[test]
fn a_backup_that_is_cut_off_is_known_as_such_and_can_be_taken_again() {
    let mut cache = Cache::new();
    cache.put_all("a");
    let (folder, cut_off) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
    let mut keep_what_a_kill_would = |_, _| {
        let second = back_up(&cache.store, folder.path(), &mut |_, _| {});
        assert!(matches!(second, Err(lcc_upkeep::Error::Backup(BackupError::Busy(_)))));
        for file in fs::read_dir(&folder).unwrap().map(Result::unwrap) {
            if file.path().is_file() {
                fs::copy(file.path(), cut_off.path().join(file.file_name())).unwrap();
            }
        }
    };
    back_up(&cache.store, folder.path(), &mut keep_what_a_kill_would).unwrap();

    let refusals = [
        Backup::open(cut_off.path()).err(),
        Store::open(cut_off.path(), OpenAs::Server).err().map(Into::into),
    ];
    assert!(
        refusals.iter().all(|it| matches!(
            it,
            Some(lcc_upkeep::Error::Store(lcc_store::Error::Incomplete(_)))
        ))
    );
    back_up(&cache.store, cut_off.path(), &mut |_, _| {}).unwrap();
    assert_eq!(cache.restored(cut_off.path()).feed(), cache.feed());
}
