//! Mirrors whose upstream is another mirror.

use lcc_model::Sha256;

use super::*;

const RELAY: &str = "--relay=127.0.0.1:0";

#[tokio::test]
async fn a_mirror_gets_a_release_through_a_relay_and_takes_the_next_upstream_when_that_fails() {
    let world = World::start().await;
    let mut relay = world.mirror("relay", &[RELAY]).await;
    let through = relay.process.listeners["relay"].clone();
    let only = world.mirror("only", &["--server", &through]).await;
    let either =
        world.mirror("either", &["--server", &through, "--server", &world.cache.url("")]).await;
    world.roll_out(&[("a", "1")]).await;
    assert_eq!([only.read("a").unwrap(), either.read("a").unwrap()], ["1", "1"]);

    relay.process.kill().await;
    world.edit(&[("a", "2")]).await;
    world.release(&["create", "--quorum=33"]).await;
    either.shows("a", "2").await;
    assert_eq!(only.read("a").unwrap(), "1");
}

#[tokio::test]
async fn a_relay_serves_from_its_own_disk_but_only_to_those_whom_the_cache_accepts() {
    let world = World::with(&["releases.keep=1"]).await;
    let relay = world.mirror("relay", &[RELAY]).await;
    let through = &relay.process.listeners["relay"];
    for text in ["first", "second"] {
        world.notify(remove("a")).await;
        world.roll_out(&[("a", text)]).await;
    }
    world.publish("unreleased", "third").await;
    let route = |text: &str| format!("/v1/content/{}", Sha256::of(text.as_bytes()));
    until("only the relay has it", async || world.cache.get(&route("first")).await.status() == 404)
        .await;

    for text in ["first", "third"] {
        let request = || http().get(format!("{through}{}", route(text)));
        let answer = request().bearer_auth(&world.cache.token).send().await.unwrap();
        assert_eq!(answer.text().await.unwrap(), text);
        for stranger in [request(), request().bearer_auth("wrong")] {
            assert_eq!(stranger.send().await.unwrap().status(), 401);
        }
    }
    let reader = world.cache.command(&["token", "add", "reader"]).await.ok().stdout;
    let refused =
        Output::of(world.mirror_command("b", &["--server", through]).env("LCC_TOKEN", reader))
            .await;
    assert!(refused.status == 1 && refused.stderr.contains("--mirror"), "{refused:?}");

    let circling = http().get(format!("{through}/v1/providers/{}/plan", world.provider.id));
    let circling = circling.bearer_auth(&world.cache.token).header("lcc-hops", "8").send().await;
    assert_eq!(circling.unwrap().status(), 508);
}

#[tokio::test]
async fn a_relay_that_is_still_staging_says_so_and_its_mirrors_wait_for_it() {
    let world = World::start().await;
    let gate = world.cache.path("gate");
    let stall = format!("until test -e '{}'; do sleep 0.05; done", gate.display());
    let relay = world.mirror("relay", &[RELAY, "--after", &stall]).await;
    let through = &relay.process.listeners["relay"];
    let behind = world.mirror("behind", &["--server", through]).await;
    world.edit(&[("a", "1")]).await;
    world.release(&["create"]).await;
    for mirror in [&relay, &behind] {
        mirror.shows("a", "1").await;
    }

    world.edit(&[("a", "2")]).await;
    world.release(&["create", "--quorum=0"]).await;
    let (provider, release) = (&world.provider.id, world.releases().await.releases[0].id);
    let files = http().get(format!("{through}/v1/providers/{provider}/releases/{release}/files"));
    let busy = files.bearer_auth(&world.cache.token).send().await.unwrap();
    assert!(busy.status() == 503 && busy.headers()["retry-after"] == "1");
    world.mirror_reaches("behind", MirrorState::Behind).await;

    fs::write(gate, "").unwrap();
    behind.shows("a", "2").await;
}
