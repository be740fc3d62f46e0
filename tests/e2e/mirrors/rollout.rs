//! Mirrors that go through releases together.

use std::os::unix::fs::MetadataExt;
use std::sync::Arc;

use lcc_model::ReleaseState;
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

use super::*;

const PAGES: [&str; 4] = ["index.html", "a.html", "b/c.html", "style.css"];

/// What the visitors share: the mirrors that they read from in turn, and what they have read.
#[derive(Default)]
struct Traffic {
    mirrors: Vec<String>,
    /// How many pages of each version were read.
    pages: BTreeMap<String, usize>,
}

/// Makes one visit of `length` pages after the other, and checks that each sees only one release.
async fn visit(traffic: Arc<Mutex<Traffic>>, length: usize, stop: CancellationToken) {
    let client = http();
    while !stop.is_cancelled() {
        let (mut cookie, mut version) = (None, None);
        for step in (0..length).take_while(|_| !stop.is_cancelled()) {
            let mirrors = traffic.lock().mirrors.clone();
            let request =
                client.get(mirrors[step % mirrors.len()].clone() + PAGES[step % PAGES.len()]);
            let response = request
                .header("cookie", cookie.clone().unwrap_or(String::new()))
                .send()
                .await
                .unwrap();
            // Only the mirror that is catching up may pass a request on.
            if response.status() == 503 && step % mirrors.len() == 2 {
                continue;
            }
            assert_eq!(response.status(), 200);
            cookie = cookie_of(&response).or(cookie);
            let seen = response.text().await.unwrap().split(' ').next().unwrap().to_owned();
            assert_eq!(*version.get_or_insert(seen.clone()), seen, "one visit saw two releases");
            *traffic.lock().pages.entry(seen).or_default() += 1;
            tokio::time::sleep(std::time::Duration::from_millis(2)).await;
        }
    }
}

#[tokio::test]
async fn three_mirrors_under_constant_reads_go_through_a_release_with_one_down_and_a_rollback() {
    let world = World::start().await;
    let site = |version: &str| {
        BTreeMap::from(PAGES.map(|path| (path.to_owned(), format!("{version} {path}"))))
    };
    let (old, new) = (site("old"), site("new"));
    let pages = |site: &'_ BTreeMap<String, String>| PAGES.map(|path| (path, site[path].clone()));
    let edit = async |site| {
        world.edit(&pages(site).each_ref().map(|(path, text)| (*path, text.as_str()))).await
    };
    let (a, b) = (world.mirror("a", &[LISTEN]).await, world.mirror("b", &[LISTEN]).await);
    let mut c = world.mirror("c", &[LISTEN]).await;
    edit(&old).await;
    world.release(&["create", "--wait"]).await;
    c.process.kill().await;

    let traffic =
        Arc::new(Mutex::new(Traffic { mirrors: vec![a.url(""), b.url("")], ..Traffic::default() }));
    let stop = CancellationToken::new();
    let visitors = [3, 20, usize::MAX]
        .map(|length| tokio::spawn(visit(traffic.clone(), length, stop.clone())));
    let is_read = async |version: &str| {
        traffic.lock().pages.clear();
        let has_failed = || visitors.iter().any(|visitor| visitor.is_finished());
        until("it is read", async || traffic.lock().pages.get(version) > Some(&40) || has_failed())
            .await;
    };
    is_read("old").await;

    edit(&new).await;
    world.release(&["create", "--quorum", "66"]).await;
    for mirror in [&a, &b] {
        mirror.shows("a.html", "new a.html").await;
    }
    is_read("new").await;
    // The endless visit is still on the release that it began with.
    is_read("old").await;
    assert_eq!(c.files(), old);

    let c = world.mirror("c", &[LISTEN]).await;
    traffic.lock().mirrors.push(c.url(""));
    world.mirror_reaches("c", MirrorState::Current).await;
    assert_eq!([a.files(), b.files(), c.files()], [(); 3].map(|()| new.clone()));
    is_read("new").await;

    world.release(&["rollback", "--wait"]).await;
    assert_eq!([a.files(), b.files(), c.files()], [(); 3].map(|()| old.clone()));
    is_read("old").await;
    stop.cancel();
    for visitor in visitors {
        visitor.await.unwrap();
    }
}

#[tokio::test]
async fn without_its_quorum_nothing_is_installed_until_the_missing_mirror_is_forgotten() {
    let world = World::start().await;
    let (a, mut gone) = (world.mirror("a", &[]).await, world.mirror("<i>gone", &[]).await);
    world.roll_out(&[("a", "old")]).await;
    assert_eq!(gone.process.terminate().await, Some(0));

    world.edit(&[("a", "new")]).await;
    let late = world.try_release(&["create", "--timeout=500ms", "--wait"]).await;
    assert!(late.status == 1 && late.stderr.contains("nothing is installed"), "{late:?}");
    until("what it staged is dropped", async || a.releases_on_disk() == 1).await;

    world.release(&["create"]).await;
    world.mirror_reaches("a", MirrorState::Staged).await;
    assert_eq!(a.read("a").unwrap(), "old");
    let listed = world.release(&["list"]).await.stdout;
    let page = world.cache.get("/operator/providers/1").await.text().await.unwrap();
    assert!(listed.contains("timed out") && listed.contains("<i>gone"), "{listed}");
    assert!(listed.contains("waiting for the quorum") && page.contains("waiting for the quorum"));
    assert!(page.contains("gone") && !page.contains("<i>"), "{page}");

    world.release(&["forget", "<i>gone"]).await;
    a.shows("a", "new").await;
    let states: Vec<_> = world.releases().await.releases.iter().map(|it| it.state).collect();
    assert_eq!(states, [ReleaseState::Installed, ReleaseState::TimedOut, ReleaseState::Replaced]);
}

#[tokio::test]
async fn a_mirror_that_was_away_catches_up_in_one_step_and_shares_what_has_not_changed() {
    for keep in ["releases.keep=5", "releases.keep=1"] {
        let world = World::with(&[keep]).await;
        let mut mirror = world.mirror("a", &[]).await;
        world.roll_out(&[("same", "same"), ("edited", "1"), ("removed", "moved")]).await;
        let inode = fs::metadata(mirror.file("same")).unwrap().ino();
        mirror.process.kill().await;

        world.notify(remove("removed")).await;
        for text in ["2", "3"] {
            world.edit(&[("edited", text), ("x/moved", "moved")]).await;
            world.release(&["create", "--quorum=0"]).await;
        }
        let kept = if keep.ends_with('1') { 1 } else { 3 };
        until("releases are pruned", async || world.releases().await.releases.len() == kept).await;

        let mirror = world.mirror("a", &[]).await;
        mirror.shows("edited", "3").await;
        assert!(mirror.files().keys().eq(["edited", "same", "x/moved"]));
        assert_eq!(fs::metadata(mirror.file("same")).unwrap().ino(), inode);
        assert_eq!((mirror.logged(3, "downloads").await, mirror.releases_on_disk()), (1, 2));
    }
}

#[tokio::test]
async fn an_edit_travels_as_a_delta() {
    let world = World::start().await;
    let (mirror, mut page) = (world.mirror("a", &[]).await, noise(1, 300_000));
    for _ in 0..2 {
        page[1000] ^= 1;
        world.publish("large", page.clone()).await;
        world.release(&["create", "--wait"]).await;
    }
    assert_eq!(fs::read(mirror.file("large")).unwrap(), page);
    assert!(
        mirror.logged(1, "received").await > 300_000 && mirror.logged(2, "received").await < 10_000
    );
}

#[tokio::test]
async fn the_last_releases_stay_on_disk_so_a_rollback_to_one_needs_no_download() {
    let world = World::start().await;
    let mirror = world.mirror("a", &["--keep=2"]).await;
    for text in ["1", "2", "3"] {
        world.roll_out(&[("a", text)]).await;
    }
    until("the oldest is dropped", async || mirror.releases_on_disk() == 2).await;

    world.release(&["rollback", "--wait"]).await;
    assert_eq!(mirror.read("a").unwrap(), "2");
    world.release(&["rollback", "--to=1", "--quorum=100", "--wait"]).await;
    assert_eq!(mirror.read("a").unwrap(), "1");
    let times_staged = |n| mirror.process.log().matches(&format!("staged release {n}")).count();
    until("the oldest was fetched again", async || times_staged(1) == 2).await;
    assert_eq!(times_staged(2), 1);
}
