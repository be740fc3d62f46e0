//! Disks that are small or full.

use super::*;

const MIB: usize = 1 << 20;

async fn on_disk_of(mebibytes: u64) -> (World, SmallDisk) {
    let mut world = World::on_disk().await;
    let disk = world.cache.move_to_disk_of(mebibytes).await;
    (world, disk)
}

#[tokio::test]
#[ignore = "needs unshare"]
async fn large_bodies_take_turns_on_a_disk_that_has_room_for_one() {
    let (world, _disk) = on_disk_of(40).await;
    world.operate("set", &["--connections=8"]).await;
    let paths = (0..8).map(|n| n.to_string());
    paths.clone().zip(0..).for_each(|(path, byte)| world.site.put(&path, vec![byte; 24 * MIB]));
    world.notify(paths.clone().map(|path| update(&path)).collect::<String>()).await;
    world.idle().await;
    assert_eq!(world.documents().await.len(), 8);
    assert!(paths.clone().all(|path| world.site.visits(&path).len() <= 2));

    // The disk cannot hold this one both as it came and as it is stored.
    world.publish("noise", noise(1, 24 * MIB)).await;
    assert_eq!(world.documents().await.len(), 9);
    world.cache.command(&["check"]).await.ok();
}

#[tokio::test]
#[ignore = "needs unshare"]
async fn fetching_leaves_the_space_that_removal_and_compaction_need() {
    let (world, disk) = on_disk_of(64).await;
    let (hog, its_provider) = world.add_site().await;
    for n in 0..140 {
        hog.put(&n.to_string(), noise(n, MIB / 2));
    }
    world.publish("first", "among the others' bodies").await;
    its_provider.notify((0..140).map(|n| update(&n.to_string())).collect::<String>()).await;
    until("fetching waits", async || {
        its_provider.status().await.paused.is_some_and(|why| why.contains("disk is full"))
    })
    .await;
    assert!(disk.free_mebibytes() >= 7, "{}", disk.free_mebibytes());
    world.site.put("second", "");
    world.notify(update("second")).await;
    assert_eq!(world.cache.get("/v1/export.tar.gz?limit=1").await.status(), 200);

    world.cache.command(&["provider", "remove", &its_provider.id]).await.ok();
    world.cache.command(&["compact"]).await.ok();
    world.idle().await;
    assert_eq!(world.documents().await, ["first", "second"]);
    assert!(disk.free_mebibytes() > 48);
    world.cache.command(&["check"]).await.ok();
}

#[tokio::test]
async fn the_hold_of_an_export_ends_with_its_process() {
    let mut world = World::start().await;
    world.publish("large", noise(1, 3 * MIB)).await;
    let mut export = idle_readers(&world.cache, 1, "/v1/export.tar.gz").await;
    all_answered(&mut export).await;
    world.notify(remove("large")).await;
    assert_eq!(world.cache.command(&["compact", "--json"]).await.ok().json()["bodies_freed"], 0);

    world.cache.process.kill().await;
    let compact = async || world.cache.command(&["compact", "--json"]).await.ok().json();
    until("its body is freed", async || compact().await["bodies_freed"] == 1).await;
}

#[tokio::test]
#[ignore = "needs unshare"]
async fn a_pack_that_holds_more_than_the_disk_has_free_is_compacted() {
    let (world, disk) = on_disk_of(64).await;
    let bodies: Vec<_> = (0..80).map(|n| (n.to_string(), noise(n, MIB / 2))).collect();
    bodies.iter().for_each(|(path, body)| world.site.put(path, body.clone()));
    world.notify(bodies.iter().map(|(path, _)| update(path)).collect::<String>()).await;
    world.idle().await;
    disk.fill(8 << 20);
    world.notify(remove("0") + &remove("20") + &remove("40") + &remove("60")).await;

    let compacted = world.cache.command(&["compact", "--json"]).await.ok().json();
    assert_eq!(compacted["packs_removed"], 1);
    world.cache.command(&["check"]).await.ok();
    assert_eq!(world.documents().await.len(), 76);
}

#[tokio::test]
#[ignore = "needs unshare"]
async fn a_release_that_a_full_disk_has_refused_is_never_made() {
    let (mut world, disk) = on_disk_of(32).await;
    store_many(&world, 1500, 200).await;
    let path = format!("/v1/providers/{}/releases", world.provider.id);
    let mut statuses = Vec::new();
    // With a little more room each time, the disk fills at each step of the making in turn.
    for left in (0..).map(|round| round * (200 << 10)) {
        world.cache.command(&["compact"]).await.ok();
        disk.fill(left);
        let request = world.cache.request(Method::POST, &path).json(&json!({}));
        statuses.push(request.send().await.unwrap().status().as_u16());
        std::fs::remove_file(disk.path("filler")).unwrap();
        world.cache.kill_and_restart().await;

        let known: serde_json::Value = world.cache.json(&path).await;
        let count = |list: &str| known[list].as_array().unwrap().len();
        match statuses.last().unwrap() {
            503 => assert_eq!((count("releases"), count("orders")), (0, 0), "{left}"),
            201 => return assert!(count("releases") == 1 && statuses.len() > 2, "{statuses:?}"),
            other => panic!("{other}"),
        }
    }
}

#[tokio::test]
#[ignore = "needs unshare"]
async fn a_pull_replaces_more_than_its_disk_has_free() {
    let world = World::start().await;
    let copy = world.cache.path("copy");
    let disk = SmallDisk::over(&copy, 30).await;
    let host = world.site.url("").replace("http://", "");
    for (round, (files, size)) in
        [(19, MIB), (19, MIB), (1, 19 * MIB), (1, 19 * MIB)].into_iter().enumerate()
    {
        let bodies = (0..files).map(|n| (n.to_string(), noise(100 * round as u64 + n, size)));
        let bodies: Vec<_> = bodies.collect();
        bodies.iter().for_each(|(path, body)| world.site.put(path, body.clone()));
        let entries: String = bodies.iter().map(|(path, _)| update(path)).collect();
        world.provider.send("full", entries).await.accepted();
        world.idle().await;

        let mut pull = lcc_through(&disk.entrance(), &["pull", "--server", &world.cache.url("")]);
        Output::of(pull.arg(&copy).env("LCC_TOKEN", &world.cache.token)).await.ok();
        for (path, body) in &bodies {
            assert!(
                std::fs::read(disk.path(&format!("{host}{path}"))).unwrap() == *body,
                "{round}"
            );
        }
        assert_eq!(std::fs::read_dir(disk.path(&host)).unwrap().count(), bodies.len());
    }
}

#[tokio::test]
#[ignore = "needs unshare"]
async fn a_pull_makes_room_with_the_removals_of_later_pages() {
    let world = World::start().await;
    let copy = world.cache.path("copy");
    let disk = SmallDisk::over(&copy, 40).await;
    let host = world.site.url("").replace("http://", "");
    let pull = async |prefix: &str| {
        let mut pull = lcc_through(&disk.entrance(), &["pull", "--server", &world.cache.url("")]);
        pull.arg(&copy).args(["--prefix", &world.site.url(prefix)]);
        Output::of(pull.env("LCC_TOKEN", &world.cache.token)).await.ok();
    };
    let [old, new, other] = [1, 2, 3].map(|seed| noise(seed, 21 * MIB));
    world.publish("a/old", old).await;
    pull("a/").await;

    // A whole page of changes lies between the new file and the removal of the old one.
    world.publish("a/new", new.clone()).await;
    world.site.put("empty", "");
    let entry = |n| format!(r#"<url c="a/{n}" f="empty"/>"#);
    world.notify((0..2000).map(entry).collect::<String>()).await;
    world.idle().await;
    world.notify(remove("a/old")).await;
    pull("a/").await;
    assert!(std::fs::read(disk.path(&format!("{host}a/new"))).unwrap() == new);
    assert_eq!(std::fs::read_dir(disk.path(&format!("{host}a"))).unwrap().count(), 2001);

    // With another selection, only the end of the feed shows what is to go.
    world.publish("b/other", other.clone()).await;
    pull("b/").await;
    assert!(std::fs::read(disk.path(&format!("{host}b/other"))).unwrap() == other);
    assert!(!disk.path(&format!("{host}a")).exists());
}
