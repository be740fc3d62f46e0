//! The operator's commands, beside a running server.

use std::{fs, path::PathBuf};

use crate::world::*;

fn packs(cache: &Cache) -> Vec<(PathBuf, u64)> {
    let entries = fs::read_dir(cache.path("data/packs")).unwrap().flatten();
    entries.filter_map(|entry| Some((entry.path(), entry.metadata().ok()?.len()))).collect()
}

#[tokio::test]
async fn a_first_serve_says_what_to_do_and_a_second_on_its_folder_is_refused() {
    let mut cache = Cache::start_in(Vec::new(), &[]).await;
    let second = cache.command(&["serve", "--http=127.0.0.1:0", "--uns=127.0.0.1:0"]).await;
    assert!(second.status == 1 && second.stderr.contains("already running"), "{second:?}");
    until("it has advised", async || cache.process.log().contains("lcc provider add")).await;
    assert_eq!(cache.process.terminate().await, Some(0));
}

#[tokio::test]
async fn mistakes_have_their_exit_status_and_are_explained() {
    let cache = Cache::start(&[]).await;
    for (arguments, status, said) in [
        (&["serve", "--set", "queue.atempts=1"][..], 2, "queue.attempts"),
        (&["provider", "add", "example.org"], 2, "https://example.org/"),
        (&["provider", "set", "1", "--window", "9-5"], 2, "08:00-18:00"),
        (&["provider", "show", "7"], 1, "lcc provider list"),
        (&["token", "add", "tests"], 1, "exists"),
    ] {
        let output = cache.command(arguments).await;
        assert!(output.status == status && output.stderr.contains(said), "{output:?}");
    }
}

#[tokio::test]
async fn a_new_password_replaces_the_old_and_neither_is_stored() {
    let world = World::start().await;
    let reset = world
        .cache
        .command(&["provider", "reset-password", &world.provider.id, "--json"])
        .await
        .ok()
        .json();
    let password = reset["password"].as_str().unwrap();
    world.provider.send("partial", "").await.refused();
    world.cache.provider(&world.provider.id, password, "").notify("").await;

    for file in fs::read_dir(world.cache.path("data")).unwrap().flatten() {
        let text = String::from_utf8_lossy(&fs::read(file.path()).unwrap_or_default()).into_owned();
        assert!(!text.contains(password) && !text.contains(&world.cache.token), "{file:?}");
    }
}

#[tokio::test]
async fn space_comes_back_on_request_and_by_itself() {
    let world = World::on_disk().await;
    for (seed, path) in (0..).zip(["a", "b", "c"]) {
        world.publish(path, noise(seed, 500_000)).await;
    }
    let on_disk = || packs(&world.cache).iter().map(|(_, size)| size).sum::<u64>();

    world.notify(remove("a")).await;
    world.cache.command(&["compact"]).await.ok();
    world.notify(remove("b")).await;
    until("both bodies are gone from the disk", async || on_disk() < 510_000).await;

    world.publish("d", "d").await;
    assert_eq!(world.documents().await, ["c", "d"]);
    world.cache.command(&["check"]).await.ok();
}

#[tokio::test]
async fn damage_is_named_never_served_and_repaired_by_a_refetch() {
    let world = World::on_disk().await;
    world.publish("a", noise(1, 5000)).await;
    let content = world.cache.documents().await.remove(0).content;
    let (pack, _) = packs(&world.cache).remove(0);
    std::os::unix::fs::FileExt::write_all_at(
        &fs::File::options().write(true).open(pack).unwrap(),
        b"rot",
        2000,
    )
    .unwrap();

    assert_eq!(world.cache.get(&content).await.status(), 500);
    let check = world.cache.command(&["check"]).await;
    assert!(check.status == 1 && check.stdout.contains(&world.site.url("a")), "{check:?}");

    world.cache.command(&["check", "--repair"]).await.ok();
    world.idle().await;
    assert_eq!(world.cache.get(&content).await.bytes().await.unwrap(), noise(1, 5000));
    world.cache.command(&["check"]).await.ok();
}
