use std::os::unix::fs::PermissionsExt;
use std::{fs, path::PathBuf, sync::Arc};

use lcc_model::{FullSetReason, ProviderId, Secret};
use parking_lot::Mutex;

use super::mock::{self, SITE, Script};
use crate::{Account, Error, Event, Job, Location, Notifier, Source, Summary};

struct Bench {
    dir: tempfile::TempDir,
    job: Job,
    account: Account,
    cache: Arc<Mutex<Script>>,
    warnings: Mutex<String>,
}

impl Bench {
    async fn new(files: &str) -> Self {
        let dir = tempfile::tempdir().unwrap();
        let (server, cache) = mock::start().await;
        let source = Source::Folder(dir.path().join("site"));
        let job = Job::new(source, SITE.parse().ok(), dir.path().join("state"));
        let account = Account { server, provider: ProviderId(1), password: Secret::new("p") };
        let bench = Self { dir, job, account, cache, warnings: Mutex::default() };
        files.split(' ').for_each(|name| bench.write(name, "1"));
        bench
    }

    /// A site of which the cache has been told.
    async fn synced(files: &str) -> Self {
        let bench = Self::new(files).await;
        assert!(bench.sent().await.starts_with("full"));
        bench
    }

    fn path(&self, name: &str) -> PathBuf {
        self.dir.path().join("site").join(name)
    }

    fn write(&self, name: &str, text: &str) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), text).unwrap();
    }

    async fn run(&self) -> Result<Summary, Error> {
        let observer = |event: Event<'_>| {
            if let Event::Warning(warning) = event {
                *self.warnings.lock() += &warning;
            }
        };
        self.cache.lock().log.clear();
        Notifier::open(self.job.clone(), self.account.clone(), &observer)?.run(&observer).await
    }

    async fn sent(&self) -> String {
        self.run().await.unwrap();
        self.cache.lock().log.clone()
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn only_changed_bytes_are_sent_even_within_one_tick() {
    let bench = Bench::synced("a b c").await;
    let modified = fs::metadata(bench.path("b")).unwrap().modified().unwrap();
    bench.write("a", "1");
    bench.write("b", "2");
    fs::File::open(bench.path("b")).unwrap().set_modified(modified).unwrap();
    fs::rename(bench.path("c"), bench.path("d")).unwrap();

    assert_eq!(bench.job.dry_run(&|_| {}).await.unwrap().0.len(), 3);
    assert_eq!(bench.sent().await, "partial -c +b +d");
    assert_eq!(bench.sent().await, "");
    assert_eq!(*bench.warnings.lock(), "");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_revert_after_an_unanswered_set_is_noticed() {
    let bench = Bench::synced("a b").await;
    bench.write("a", "2");
    bench.write("new", "1");
    bench.cache.lock().mute = true;
    assert!(bench.run().await.unwrap_err().is_temporary());

    bench.write("a", "1");
    fs::remove_file(bench.path("new")).unwrap();
    bench.cache.lock().mute = false;
    assert_eq!(bench.sent().await, "partial -new +a");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_manifest_that_met_no_server_is_sent_by_the_next_run() {
    let mut bench = Bench::new("list").await;
    bench.job.source = Source::Manifest(Location::File(bench.path("list")));
    bench.write("list", "ADD a\nDEL b\n");
    bench.cache.lock().down = true;
    assert!(bench.run().await.unwrap_err().is_temporary());

    bench.write("list", "ADD c\n");
    bench.cache.lock().down = false;
    assert_eq!(bench.sent().await, "partial -b +c +a");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_manifest_may_remove_all_that_it_once_added() {
    let mut bench = Bench::new("list").await;
    bench.job.source = Source::Manifest(Location::File(bench.path("list")));
    for (line, sent) in [("ADD a", "partial +a"), ("DEL a", "partial -a")] {
        bench.write("list", line);
        assert_eq!(bench.sent().await, sent);
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn a_reported_url_is_sent_again_even_if_that_run_fails() {
    let bench = Bench::synced("a b").await;
    bench.cache.lock().status.errors = vec![mock::error("b", 500)];
    fs::rename(bench.path(""), bench.dir.path().join("away")).unwrap();
    fs::create_dir(bench.path("")).unwrap();
    assert!(matches!(bench.run().await, Err(Error::MassRemoval { before: 2, after: 0 })));

    fs::rename(bench.dir.path().join("away"), bench.path("")).unwrap();
    assert_eq!(bench.sent().await, "partial +b");
    bench.cache.lock().status.error_count = 1;
    assert_eq!(bench.sent().await, "partial +a +b");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_rejected_url_is_sent_again() {
    let bench = Bench::new("a b").await;
    bench.cache.lock().reject = Some("b");
    assert_eq!(bench.run().await.unwrap().rejected, 1);
    assert_eq!(bench.sent().await, "partial +b");
}

#[tokio::test(flavor = "multi_thread")]
async fn most_of_a_site_may_be_renamed_but_removed_only_by_force() {
    let mut bench = Bench::synced("a d/1 d/2 d/3 d/4 d/5").await;
    fs::rename(bench.path("d"), bench.path("e")).unwrap();
    assert_eq!(bench.run().await.unwrap().removals, 5);

    fs::remove_dir_all(bench.path("e")).unwrap();
    assert!(matches!(bench.run().await, Err(Error::MassRemoval { .. })));
    bench.job.force = true;
    assert_eq!(bench.run().await.unwrap().removals, 5);
}

#[tokio::test(flavor = "multi_thread")]
async fn a_first_run_cannot_empty_what_the_cache_holds() {
    let bench = Bench::new("a").await;
    bench.cache.lock().status.files.used = 100;
    assert!(matches!(bench.run().await, Err(Error::MassRemoval { before: 100, after: 1 })));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_unreadable_folder_causes_no_removals() {
    let bench = Bench::synced("a b d/c").await;
    let set_mode = |mode| fs::set_permissions(bench.path("d"), fs::Permissions::from_mode(mode));
    set_mode(0).unwrap();
    fs::remove_file(bench.path("b")).unwrap();
    // Permissions do not stop the superuser.
    let unreadable = fs::read_dir(bench.path("d")).is_err();

    let summary = bench.run().await.unwrap();
    set_mode(0o755).unwrap();
    assert_eq!(bench.cache.lock().log, "partial -b");
    assert_eq!(summary.unusable, u64::from(unreadable));
}

#[tokio::test(flavor = "multi_thread")]
async fn an_index_with_a_failing_child_is_no_full_set() {
    let mut bench = Bench::new("index").await;
    let child = format!("http://{}/child.xml", bench.account.server);
    bench.job.prefix = child.replace("child.xml", "").parse().ok();
    bench.job.source = Source::Sitemap(Location::File(bench.path("index")));
    let pages = format!("<urlset><url><loc>{SITE}a</loc></url></urlset>");
    bench.write(
        "index",
        &format!("<sitemapindex><sitemap><loc>{child}</loc></sitemap></sitemapindex>{pages}"),
    );

    let summary = bench.run().await.unwrap();
    assert_eq!((bench.cache.lock().log.as_str(), summary.unusable), ("partial +a", 1));
}

#[tokio::test(flavor = "multi_thread")]
async fn damaged_state_means_a_full_set() {
    let bench = Bench::synced("a").await;
    let file = bench.job.state.join("scan.sled/db");
    for damage in [|_| b"junk".repeat(999), |bytes: Vec<u8>| bytes[..40].to_vec()] {
        fs::write(&file, damage(fs::read(&file).unwrap())).unwrap();
        assert_eq!(bench.sent().await, "full +a");
    }
}

#[tokio::test(flavor = "multi_thread")]
async fn the_status_reply_is_obeyed() {
    let bench = Bench::new("a.html b.png").await;
    bench.cache.lock().status.accepted = vec!["text/*".parse().unwrap()];
    bench.cache.lock().status.files.free = 0;
    assert_eq!(bench.sent().await, "full +a.html");
    assert!(bench.warnings.lock().contains("quota"));

    bench.cache.lock().status.seq += 1;
    assert_eq!(bench.sent().await, "");
    assert!(bench.warnings.lock().contains("someone else"));

    bench.cache.lock().status.accepted = vec!["*/*".parse().unwrap()];
    assert_eq!(bench.sent().await, "partial +b.png");
    bench.cache.lock().status.full_set_wanted = Some(FullSetReason::OldFiles);
    assert_eq!(bench.sent().await, "full +a.html +b.png");
}

#[tokio::test(flavor = "multi_thread")]
async fn a_failing_hook_stops_the_run() {
    let mut bench = Bench::new("a").await;
    let outcome = bench.dir.path().join("outcome");
    bench.job.hooks.after =
        Some(format!("echo $LCC_OUTCOME $LCC_UPDATES > '{}'", outcome.display()));
    bench.job.hooks.before = Some("exit 1".into());
    assert!(matches!(bench.run().await, Err(Error::Hook { name: "before", .. })));
    assert_eq!(bench.cache.lock().status.seq, 0);

    bench.job.hooks.before = Some("true".into());
    assert_eq!(bench.sent().await, "full +a");
    assert_eq!(fs::read_to_string(outcome).unwrap(), "done 1\n");
}
