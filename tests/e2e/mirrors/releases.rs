//! Making releases, and who may make them.

use jiff::Timestamp;
use lcc_model::Sha256;

use super::*;

#[tokio::test]
async fn releasing_needs_the_password_or_an_admin_and_reporting_needs_a_mirrors_token() {
    let world = World::with(&["--public-read"]).await;
    let (_, other) = world.add_site().await;
    let token = async |arguments: &[&str]| {
        world.cache.command(&[&["token", "add"], arguments].concat()).await.ok().stdout
    };
    let (reader, mirror) = (token(&["reader"]).await, token(&["mirror", "--mirror"]).await);
    let foreign = token(&["foreign", "--mirror", "--provider", &other.id]).await;

    let release = async |action: &[&str], token: &str, password: &str| {
        let mut command = world
            .cache
            .reader(&[&["release"], action, &["--provider", &world.provider.id]].concat());
        Output::of(command.env("LCC_TOKEN", token).env("LCC_PASSWORD", password)).await
    };
    for action in [&["create"][..], &["rollback"], &["cancel"], &["forget", "a"]] {
        for (token, password) in [("", ""), (&reader, ""), (&mirror, ""), ("", &other.password)] {
            let refused = release(action, token, password).await;
            assert!(refused.status == 1 && refused.stderr.contains("LCC_PASSWORD"), "{refused:?}");
        }
    }
    let theirs =
        http().post(world.cache.url(&format!("/v1/providers/{}/releases", world.provider.id)));
    let theirs = theirs.basic_auth(&other.id, Some(&other.password)).body("{}").send().await;
    assert_eq!(theirs.unwrap().status(), 403);
    release(&["create"], &reader, &world.provider.password).await.ok();

    for token in ["", &reader, &foreign] {
        let refused = Output::of(world.mirror_command("a", &[]).env("LCC_TOKEN", token)).await;
        assert!(refused.status == 1 && refused.stderr.contains("--mirror"), "{refused:?}");
    }
    let _running = Process::start(world.mirror_command("b", &[]).env("LCC_TOKEN", mirror)).await;
    let all = world.releases().await;
    assert_eq!((all.releases.len(), all.mirrors.len()), (1, 1));
}

#[tokio::test]
async fn mistakes_have_their_exit_status_and_are_explained() {
    let world = World::start().await;
    for (arguments, status, said) in [
        (&["create", "--quorum=150"][..], 2, "0 to 100"),
        (&["create", "--at=soon"], 2, "such as 2h"),
        (&["create", "--at=2020-01-01"], 2, "has passed"),
        (&["rollback"], 1, "--to"),
        (&["rollback", "--to=9"], 1, "lcc release list"),
        (&["forget", "nobody"], 1, "no mirror named"),
    ] {
        let output = world.try_release(arguments).await;
        assert!(output.status == status && output.stderr.contains(said), "{output:?}");
    }
    let _first = world.mirror("a", &[]).await;
    assert_eq!(Output::of(&mut world.mirror_command("a", &[])).await.status, 75);
    fs::create_dir_all(world.cache.path("b/current")).unwrap();
    let in_the_way = Output::of(&mut world.mirror_command("b", &[])).await;
    assert!(in_the_way.stderr.contains("not a symbolic link"), "{in_the_way:?}");
}

#[tokio::test]
async fn a_release_is_made_at_its_time_even_over_a_restart_unless_it_is_cancelled() {
    let mut world = World::start().await;
    world.release(&["create", "--at=1h"]).await;
    assert!(world.release(&["list"]).await.stdout.contains("will be made at"));
    world.release(&["cancel"]).await;
    assert_eq!(world.releases().await, Releases::default());

    let at = Timestamp::from_second(Timestamp::now().as_second() + 2).unwrap();
    world.release(&["create", "--at", &at.to_string()]).await;
    world.cache.kill_and_restart().await;
    until("it is made", async || !world.releases().await.releases.is_empty()).await;
    let all = world.releases().await;
    assert!(all.releases[0].made_at >= at && all.orders.is_empty(), "{all:?}");
}

#[tokio::test]
async fn a_provider_can_get_a_release_each_time_that_its_queue_has_drained() {
    let world = World::start().await;
    let mirror = world.mirror("a", &[]).await;
    world.release(&["create", "--on-drain"]).await;
    for text in ["1", "2"] {
        ["a", "b"].into_iter().for_each(|path| world.site.put(path, text));
        let gate = world.site.hold("b");
        world.notify(update("a") + &update("b")).await;
        until("half is stored", async || world.stored("a").await.as_deref() == Some(text)).await;
        gate.release();
        mirror.shows("a", text).await;
        assert_eq!(mirror.read("b").unwrap(), text);
    }
    assert_eq!(world.releases().await.releases.len(), 2);
}

#[tokio::test]
async fn a_removed_page_is_served_while_a_kept_release_holds_it() {
    let world = World::with(&["releases.keep=1"]).await;
    let is_served = async |text: &str| {
        world.cache.get(&format!("/v1/content/{}", Sha256::of(text.as_bytes()))).await.status()
            == 200
    };
    world.roll_out(&[("a", "first"), ("b", "second")]).await;
    world.notify(remove("a")).await;
    world.cache.command(&["compact"]).await.ok();
    world.mirror("late", &[]).await.shows("a", "first").await;

    world.release(&["create", "--quorum=0"]).await;
    until("the first release is pruned", async || !is_served("first").await).await;
    world.cache.command(&["check"]).await.ok();
    world.operate("remove", &[]).await;
    until("the last goes with its provider", async || !is_served("second").await).await;
    world.cache.command(&["check"]).await.ok();
}

#[tokio::test]
async fn releases_work_through_a_front() {
    let subs = [Cache::start(&[]).await, Cache::start(&[]).await];
    let (cache, site) = (Cache::front(&subs).await, Site::start().await);
    let provider = subs[1].add_provider(&site.url("")).await;
    let world = World { cache, site, provider };
    let mirror = world.mirror("a", &[]).await;

    let mut standing =
        world.cache.reader(&["release", "create", "--on-drain", "--provider", &world.provider.id]);
    Output::of(standing.env_remove("LCC_TOKEN").env("LCC_PASSWORD", &world.provider.password))
        .await
        .ok();
    world.publish("a", "1").await;
    mirror.shows("a", "1").await;
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn mirrors_on_different_processes_of_a_cluster_make_one_quorum() {
    let services = Services::start().await;
    let world = World::around(services.cache(&[]).await).await;
    let second = world.cache.join(&["--roles=api"]).await;
    let a = world.mirror("a", &[]).await;
    let b = world.mirror("b", &["--server", &second.url("")]).await;
    world.roll_out(&[("a", "1")]).await;
    assert_eq!([a.read("a").unwrap(), b.read("a").unwrap()], ["1", "1"]);
}
