//! `lcc backup` and `lcc restore`. Pulls, subscriptions, fronts and mirrors have their own tests of it.

use std::{cell::Cell, fs, path::Path};

use futures_util::future::join_all;
use lcc_model::{ChangePage, FullSetReason};
use rand::{SeedableRng, rngs::SmallRng};

use crate::world::*;

#[tokio::test]
async fn a_backup_under_load_is_of_one_moment_and_passes_the_check() {
    let mut cache = Cache::start(&["queue.high_water=60", "intake.full_sets_per_day=100000"]).await;
    let mut oracles = [Oracle::start(&cache).await, Oracle::start(&cache).await];
    let mut random = SmallRng::seed_from_u64(2);
    for round in 0..60 {
        oracles[round % 2].send_random(&mut random).await.accepted();
    }

    let is_taken = Cell::new(false);
    let sending = oracles.iter_mut().map(|oracle| {
        let (mut random, is_taken) = (SmallRng::from_rng(&mut random), &is_taken);
        oracle.note_backup_point();
        async move {
            // The bound keeps a slow machine from piling up more than it can fetch.
            for _ in (0..100).take_while(|_| !is_taken.get()) {
                oracle.send_random(&mut random).await.accepted();
                oracle.note_backup_point();
            }
        }
    });
    let compacting = async {
        while !is_taken.get() {
            cache.command(&["compact"]).await.ok();
        }
    };
    let backing_up = async { (cache.back_up("backup").await, is_taken.set(true)).0 };
    let (_, (), backup) = tokio::join!(join_all(sending), compacting, backing_up);

    cache.restore(&backup).await;
    oracles.iter_mut().for_each(Oracle::expect_restore);
    audit(&cache, &mut oracles, &Follower::start(&cache)).await.unwrap();
}

#[tokio::test]
async fn spooled_sets_are_restored_and_every_provider_is_asked_for_a_full_set() {
    let mut world = World::with(&["queue.high_water=4"]).await;
    let (_, quiet) = world.add_site().await;
    world.operate("pause", &[]).await;
    let entries = world.site.put_many(6);
    world.notify(&entries).await;
    world.site.put("last", "");
    world.provider.send("full", entries + &update("last")).await.accepted();
    let backup = world.cache.back_up("backup").await;

    world.cache.restore(&backup).await;
    world.operate("resume", &[]).await;
    world.idle().await;
    assert_eq!(world.documents().await.len(), 7);
    for provider in [&world.provider, &quiet] {
        assert_eq!(provider.status().await.full_set_wanted, Some(FullSetReason::CacheCrash));
        provider.send("full", "").await.accepted();
        world.idle().await;
        assert_eq!(provider.status().await.full_set_wanted, None);
    }
}

#[tokio::test]
async fn a_cursor_from_beyond_the_backup_gets_410_also_once_the_feed_has_grown() {
    let mut world = World::start().await;
    world.publish("kept", "").await;
    let within = world.cache.json::<ChangePage>("/v1/changes").await.cursor;
    let backup = world.cache.back_up("backup").await;
    world.publish("lost", "").await;
    let beyond = world.cache.json::<ChangePage>("/v1/changes").await.cursor;

    world.cache.restore(&backup).await;
    for count in [0, 3] {
        world.notify(world.site.put_many(count)).await;
        world.idle().await;
        assert_eq!(world.cache.get(&format!("/v1/changes?since={beyond}")).await.status(), 410);
        let page: ChangePage = world.cache.json(&format!("/v1/changes?since={within}")).await;
        assert_eq!(page.changes.len(), count);
    }
}

async fn assert_refused(command: &str, folder: &Path, data: &Path, said: &str) {
    let output = Output::of(lcc(&[command]).arg(folder).arg("--data").arg(data)).await;
    assert!(output.status == 1 && output.stderr.contains(said), "{said}: {output:?}");
}

#[tokio::test]
async fn a_backup_that_is_damaged_incomplete_or_newer_is_refused() {
    let world = World::start().await;
    world.publish("a", "text").await;
    world.cache.back_up("backup").await;
    let (backup, data) = (world.cache.path("backup"), world.cache.path("new"));
    let pack = fs::read_dir(backup.join("packs")).unwrap().next().unwrap().unwrap().path();
    let summary = backup.join("lcc-backup.json");

    for file in [&pack, &backup.join("catalog.sqlite"), &backup.join("SHA256SUMS")] {
        let (sound, name) = (fs::read(file).unwrap(), file.display());
        let mut flipped = sound.clone();
        flipped[sound.len() / 2] ^= 1;
        for bytes in [&flipped, &sound[..sound.len() - 1]] {
            fs::write(file, bytes).unwrap();
            assert_refused("restore", &backup, &data, &format!("{name} is not as it was")).await;
        }
        fs::remove_file(file).unwrap();
        assert_refused("restore", &backup, &data, &format!("{name} is missing")).await;
        fs::write(file, sound).unwrap();
    }
    let sound = fs::read_to_string(&summary).unwrap();
    for (text, said) in [(r#"{"format": 99}"#, "upgrade lcc"), (&sound[..20], "is unreadable")] {
        fs::write(&summary, text).unwrap();
        assert_refused("restore", &backup, &data, said).await;
    }
    fs::remove_file(&summary).unwrap();
    assert_refused("restore", &backup, &data, "not all of one").await;

    fs::write(&summary, sound).unwrap();
    Output::of(lcc(&["restore"]).arg(&backup).arg("--data").arg(&data)).await.ok();
    Output::of(lcc(&["check", "--data"]).arg(&data)).await.ok();
}

#[tokio::test]
async fn nothing_is_written_over() {
    let mut world = World::on_disk().await;
    world.cache.back_up("backup").await;
    world.publish("newer", "text").await;
    let [backup, data, absent] = ["backup", "data", "absent"].map(|name| world.cache.path(name));

    assert_refused("backup", &backup, &data, "is not empty").await;
    assert_refused("backup", &data, &data, "is not empty").await;
    assert_refused("backup", &absent.join("backup"), &absent, "there is no cache").await;
    assert_refused("backup", &absent, &backup, "is a backup; `lcc restore`").await;
    assert_refused("restore", &backup, &data, "is already running").await;
    world.cache.process.terminate().await;
    assert_refused("restore", &backup, &data, "holds a cache already").await;

    world.cache.restart().await;
    assert!(world.stored("newer").await.unwrap() == "text" && !absent.exists());
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn a_restored_cache_migrates_back_and_shares_the_bucket_with_its_original() {
    const BUCKET: &str = "--content=s3://test/both";
    let [services, other] = [Services::start().await, Services::start().await];
    let on = |url: String| [services.keys(), vec![("LCC_STORE", url.into())]].concat();
    let world = World::around(Cache::start_in(on(services.postgres.url()), &[BUCKET]).await).await;
    world.publish("a", noise(1, 9 << 20)).await;
    let cursor = world.cache.json::<ChangePage>("/v1/changes").await.cursor;
    let backup = world.cache.back_up("backup").await;

    let mut copy = Cache::start_in(Vec::new(), &[]).await;
    copy.restore(&backup).await;
    copy.process.kill().await;
    (copy.environment, copy.token) = (on(other.postgres.url()), world.cache.token.clone());
    copy.command(&["migrate", BUCKET]).await.ok();
    copy.restart().await;

    world.notify(remove("a")).await;
    world.cache.command(&["compact"]).await.ok();
    assert_eq!(copy.json::<ChangePage>(&format!("/v1/changes?since={cursor}")).await.changes, []);
    assert_eq!(copy.command(&["check", "--json"]).await.ok().json()["bodies"], 1);
}

#[tokio::test]
async fn the_id_of_a_provider_that_a_restore_lost_goes_to_no_other_site() {
    let mut cache = Cache::start(&[]).await;
    let backup = cache.back_up("early").await;
    let lost = cache.add_provider("http://a.test/").await;
    cache.restore(&backup).await;
    assert_ne!(cache.add_provider("http://b.test/").await.id, lost.id);
}
