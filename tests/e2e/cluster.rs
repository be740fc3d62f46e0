//! Several processes on PostgreSQL and a bucket, and what happens when any of them fails.

use lcc_model::{ChangePage, FullSetReason};
use rand::{SeedableRng, rngs::SmallRng};
use rustix::process::Signal;

use crate::world::*;

const QM: [&str; 2] = ["--roles=qm,bot", "cluster.lease=2s"];

async fn send_sets(oracles: &mut [Oracle], random: &mut SmallRng) {
    for _ in 0..3 {
        for oracle in oracles.iter_mut() {
            oracle.send_random(random).await;
        }
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn no_failure_of_any_part_loses_an_acknowledged_change() {
    let mut services = Services::start().await;
    let standby = services.postgres.standby().await;
    services.postgres.make_synchronous().await;
    let database = Relay::to(services.postgres.address()).await;
    let bucket = Relay::to(services.s3_address()).await;
    let mut api = services.cache_at(database.address, bucket.address, &["--roles=api"]).await;
    let mut other_api = api.join(&["--roles=api"]).await;
    let intake = ["--roles=uns", "intake.full_sets_per_day=100000"];
    let mut uns = [api.join(&intake).await, api.join(&intake).await];
    let mut qms = [api.join(&QM).await, api.join(&QM).await, api.join(&QM).await];
    let mut oracles = Vec::new();
    for n in 0..6 {
        let mut oracle = Oracle::start(&uns[n % 2]).await;
        oracle.also_send_to(&uns[1 - n % 2]);
        oracles.push(oracle);
    }
    let (follower, mut random) = (Follower::start(&api), SmallRng::seed_from_u64(1));

    // Sets keep coming while each fault strikes, and while it lasts.
    macro_rules! meanwhile {
        ($fault:expr) => {
            tokio::join!(send_sets(&mut oracles, &mut random), $fault);
            send_sets(&mut oracles, &mut random).await;
        };
    }
    meanwhile!(qms[0].process.kill());
    meanwhile!(uns[0].kill_and_restart());
    meanwhile!(api.process.kill());
    audit(&other_api, &mut oracles, &follower).await.unwrap();
    api.restart().await;
    qms[0].restart().await;

    meanwhile!(async { qms[1].process.signal(Signal::STOP) });
    audit(&api, &mut oracles, &follower).await.unwrap();
    meanwhile!(async { qms[1].process.signal(Signal::CONT) });

    meanwhile!(services.postgres.stop());
    oracles[0].send_random(&mut random).await.accepted();
    meanwhile!(services.postgres.resume());
    meanwhile!(other_api.kill_and_restart());

    meanwhile!(services.stop_s3());
    oracles[1].send_random(&mut random).await.accepted();
    meanwhile!(services.start_s3());
    meanwhile!(uns[1].kill_and_restart());

    // While something hangs, each set takes longer.
    macro_rules! acknowledged {
        () => {
            for _ in 0..2 {
                let sets = oracles.iter_mut().zip(0..).map(async |(oracle, seed)| {
                    let mut random =
                        SmallRng::seed_from_u64(seed + 10 * oracle.acknowledged as u64);
                    oracle.send_random(&mut random).await.accepted();
                });
                futures_util::future::join_all(sets).await;
            }
        };
    }
    bucket.hang();
    acknowledged!();
    meanwhile!(async { bucket.lead_to(services.s3_address()) });
    database.hang();
    acknowledged!();
    meanwhile!(async { database.lead_to(services.postgres.address()) });
    standby.stop().await;
    acknowledged!();
    meanwhile!(standby.resume());

    services.postgres.replicated().await;
    meanwhile!(async {
        services.postgres.stop().await;
        standby.promote().await;
        database.lead_to(standby.address());
    });

    for process in uns.iter().chain([&other_api]) {
        process.ready().await;
    }
    until("no spool holds a set", async || spools_are_empty(&uns).await).await;
    audit(&other_api, &mut oracles, &follower).await.unwrap();
}

/// True if no spool holds a set. Each process is asked itself, since the others learn late what it
/// spooled while the catalog was down.
async fn spools_are_empty(uns: &[Cache]) -> bool {
    futures_util::future::join_all(uns.iter().map(Cache::status))
        .await
        .iter()
        .all(|status| status.queue.spooled == 0)
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn a_stopped_manager_loses_its_providers_and_commits_nothing_late() {
    let services = Services::start().await;
    let world = World::around(services.cache(&["--roles=uns,api"]).await).await;
    let stopped = world.cache.join(&QM).await;
    world.site.put("a", "old");
    let gate = world.site.hold("a");
    world.notify(update("a")).await;
    gate.requested().await;
    stopped.process.signal(Signal::STOP);
    world.site.put("a", "new");
    gate.release();

    let mut heir = world.cache.join(&QM).await;
    world.idle().await;
    assert_eq!(heir.process.terminate().await, Some(0));
    stopped.process.signal(Signal::CONT);

    world.publish("later", "").await;
    assert_eq!(world.documents().await, ["a", "later"]);
    assert_eq!(world.stored("a").await.unwrap(), "new");
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn managers_share_the_providers_and_each_site_sees_one_request_at_a_time() {
    let services = Services::start().await;
    let cache = services.cache(&["--roles=uns,api"]).await;
    let manager =
        async |name: &str| cache.join(&["--roles=qm,bot", &format!("fetch.contact={name}")]).await;
    let _first = manager("first").await;
    let mut sites = Vec::new();
    for _ in 0..4 {
        let site = Site::start().await;
        let provider = cache.add_provider(&site.url("")).await;
        cache.command(&["provider", "set", &provider.id, "--delay=200ms"]).await.ok();
        provider.notify(site.put_many(900)).await;
        sites.push(site);
    }

    let _second = manager("second").await;
    let has_moved = |site: &&Site| {
        let latest = site.requests().pop().and_then(|path| site.visits(&path).pop());
        latest.is_some_and(|visit| visit.headers["user-agent"].to_str().unwrap().contains("second"))
    };
    until("the second has half", async || sites.iter().filter(has_moved).count() == 2).await;
    for site in &sites {
        assert_eq!(site.most_at_once(), 1);
        assert!(
            site.requests().iter().zip(0..).all(|(path, n)| *path == n.to_string()),
            "in order, and once"
        );
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn a_set_that_is_replayed_after_a_newer_one_does_not_undo_it() {
    let services = Services::start().await;
    let world = World::around(services.cache(&["cluster.lease=4s"]).await).await;
    world.publish("removed", "").await;
    world.publish("kept", "old").await;
    let mut late = world.cache.join(&["--roles=uns"]).await;
    let through_late = late.port_for(&world.provider);
    through_late.status().await;

    services.postgres.stop().await;
    world.site.put("new", "");
    through_late.notify(update("removed") + &remove("kept") + &update("new")).await;
    late.process.kill().await;
    services.postgres.resume().await;
    world.notify(remove("removed") + &update("kept")).await;
    world.idle().await;

    late.restart().await;
    late.idle().await;
    assert_eq!(world.documents().await, ["kept", "new"]);
    assert_eq!(world.provider.status().await.full_set_wanted, Some(FullSetReason::CacheCrash));
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn a_cache_moves_in_with_its_queue_spool_and_cursors_however_often_it_is_interrupted() {
    let services = Services::start().await;
    let mut world =
        World::around(Cache::start_in(services.keys(), &["queue.high_water=10"]).await).await;
    world.publish("large", noise(1, 9 << 20)).await;
    let cursor = world.cache.json::<ChangePage>("/v1/changes").await.cursor;
    world.operate("pause", &[]).await;
    world.notify(world.site.put_many(30)).await;

    let (url, data) = (services.postgres.url(), world.cache.path("data").display().to_string());
    let migrate = ["migrate", "--store", &url, "--content=s3://test/moved"];
    assert!(world.cache.command(&migrate).await.stderr.contains("already running"));
    world.cache.process.kill().await;
    for patience in (0..).map(|round| std::time::Duration::from_millis(20 + 40 * round)) {
        let mut command = lcc(&migrate);
        let run = Output::of(command.args(["--data", &data]).envs(services.keys()));
        if tokio::time::timeout(patience, run).await.is_ok_and(|output| output.status == 0) {
            break;
        }
    }
    world.cache.command(&migrate).await.ok();
    assert!(
        world
            .cache
            .command(&["provider", "list"])
            .await
            .stderr
            .contains("has moved to postgres://")
    );

    std::fs::remove_dir_all(world.cache.path("data/packs")).unwrap();
    world.cache.environment.push(("LCC_STORE", url.into()));
    world.cache.restart().await;
    world.operate("resume", &[]).await;
    world.idle().await;
    assert_eq!(
        world.cache.json::<ChangePage>(&format!("/v1/changes?since={cursor}")).await.changes.len(),
        30
    );
    world.cache.command(&["check"]).await.ok();
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn a_wrong_address_password_or_bucket_fails_at_the_start_and_shows_no_secret() {
    let services = Services::start().await;
    let url = services.postgres.url();
    for (store, content, key, named) in [
        (
            "postgres://lcc:pg-hunter2@127.0.0.1:1/postgres".into(),
            "s3://test/x",
            "s3-hunter2",
            "cannot connect to postgres://lcc@",
        ),
        (
            url.replace("pg-", "wrong-"),
            "s3://test/x",
            "s3-hunter2",
            "password authentication failed",
        ),
        (
            url.split("&sslrootcert").next().unwrap().into(),
            "s3://test/x",
            "s3-hunter2",
            "certificate",
        ),
        (url.clone(), "s3://absent/x", "s3-hunter2", "s3://absent/x"),
        (url.clone(), "s3://test/x", "wrong-hunter2", "s3://test/x"),
    ] {
        let mut serve = lcc(&[
            "serve",
            "--http=127.0.0.1:0",
            "--uns=127.0.0.1:0",
            "--store",
            &store,
            "--content",
            content,
        ]);
        serve
            .arg("--data")
            .arg(services.path("data"))
            .envs(services.keys())
            .env("AWS_SECRET_ACCESS_KEY", key);
        let log = Process::try_start(&mut serve)
            .await
            .err()
            .unwrap_or_else(|| panic!("it started without {named}"));
        assert!(log.contains(named) && !log.contains("hunter2"), "{log}");
    }
}
