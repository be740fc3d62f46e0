//! The released binary's clients and robots work with this server, and this build's robots with the
//! released server.

use std::fs;

use lcc_model::{Change, ChangePage, Sha256};
use serde_json::json;
use tokio::process::Command;

use crate::world::*;

const TOKEN: &str = "cluster-hunter2";
/// The flags of a server that fetches only through robots that connect to it.
const WITHOUT_ROBOT: [&str; 2] = ["--roles=uns,qm,api", "--botm=127.0.0.1:0"];

/// [`lcc`] or [`released_lcc`].
type Build = fn(&[&str]) -> Command;

/// The released binary as a content user of `cache`.
fn released_reader(cache: &Cache, arguments: &[&str]) -> Command {
    let mut command = released_lcc(arguments);
    command.args(["--server", &cache.url("")]).env("LCC_TOKEN", &cache.token);
    command
}

/// Starts a robot below `server`, with a multiplexer between them if its build is given.
async fn robot_tree(server: &Process, multiplexer: Option<Build>, robot: Build) -> Vec<Process> {
    let multiplexer = multiplexer.map(|build| (build, ["botm", "--listen=127.0.0.1:0"]));
    let mut tree: Vec<Process> = Vec::new();
    for (build, arguments) in
        multiplexer.into_iter().chain([(robot, ["bot", "--allow-net=127.0.0.0/8"])])
    {
        let mut command = build(&arguments);
        command.args(["--connect", &tree.last().unwrap_or(server).listeners["botm"]]);
        tree.push(Process::start(command.env("LCC_CLUSTER_TOKEN", TOKEN)).await);
    }
    tree
}

/// Makes `moved` redirect to a page whose headers are nearly as large as those that are kept.
fn serve_redirected_page(site: &Site) {
    site.serve("moved", [Page::status(301).header("location", "/page?a&b")]);
    site.serve("page?a&b", [Page::html("the page").header("link", &"<a>;".repeat(4000))]);
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn the_released_notify_sends_changes_by_either_port() {
    for address in [Cache::uns, |cache: &Cache| cache.url("")] {
        let folder = Folder::start("a b c").await;
        let notify = async || {
            let (Provider { id, password, prefix, .. }, home) =
                (&folder.provider, folder.cache.path(""));
            let mut command = released_lcc(&["notify", "site", "--wait", "--json"]);
            command.args(["--provider", id, "--url-prefix", prefix]);
            command.args(["--server", &address(&folder.cache)]).env("LCC_PASSWORD", password);
            command.envs(["HOME", "XDG_CONFIG_HOME", "XDG_STATE_HOME"].map(|name| (name, &home)));
            let summary = Output::of(command.current_dir(&home)).await.ok().json();
            json!([summary["set"], summary["updates"], summary["removals"]])
        };
        assert_eq!(notify().await, json!(["full", 3, 0]));
        folder.write("b", "edited");
        fs::remove_file(folder.path("c")).unwrap();
        assert_eq!(notify().await, json!(["partial", 1, 1]));
        assert_eq!(folder.documents().await, ["a", "b"]);
    }
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn the_released_pull_follows_edits_by_deltas_and_removals() {
    let world = World::start().await;
    let folder = world.cache.path("pages");
    let file = |path| folder.join(world.site.url(path).trim_start_matches("http://"));
    let pull = async || {
        let mut command = released_reader(&world.cache, &["pull", "--json"]);
        Output::of(command.arg(&folder)).await.ok().json()
    };
    let mut body = noise(1, 200_000);
    world.publish("a", &*body).await;
    world.publish("b", "b").await;
    pull().await;
    assert_eq!(fs::read(file("b")).unwrap(), b"b");

    body.extend(b"edited");
    world.notify(remove("b")).await;
    world.publish("a", &*body).await;
    let tally = pull().await;
    assert!(fs::read(file("a")).unwrap() == body && !file("b").exists());
    assert!(tally["bytes_received"].as_u64().unwrap() < 20_000, "{tally}");
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn the_released_mirror_installs_releases_and_rolls_back() {
    let world = World::start().await;
    let (folder, provider) = (world.cache.path("mirror"), ["--provider", &world.provider.id]);
    let mut mirror = released_reader(&world.cache, &["mirror", "--name", "old"]);
    let _mirror = Process::start(mirror.arg(&folder).args(provider)).await;

    for (action, published, shown) in
        [("create", "one", "one"), ("create", "two", "two"), ("rollback", "three", "one")]
    {
        world.publish("a", published).await;
        let mut release = released_reader(&world.cache, &["release", action, "--wait"]);
        Output::of(release.args(provider)).await.ok();
        until(&format!("the mirror shows {shown}"), async || {
            fs::read_to_string(folder.join("current/a")).is_ok_and(|text| text == shown)
        })
        .await;
    }
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn released_robots_and_multiplexers_fetch_for_this_server() {
    let trees: [(Option<Build>, Build); 3] =
        [(None, released_lcc), (Some(lcc), released_lcc), (Some(released_lcc), lcc)];
    for (multiplexer, robot) in trees {
        let cache = Cache::start_in(vec![("LCC_CLUSTER_TOKEN", TOKEN.into())], &WITHOUT_ROBOT);
        let world = World::around(cache.await).await;
        let _tree = robot_tree(&world.cache.process, multiplexer, robot).await;
        serve_redirected_page(&world.site);
        world.notify(update("moved")).await;
        world.idle().await;
        assert_eq!(world.stored("moved").await.unwrap(), "the page");
    }
}

#[tokio::test]
#[ignore = "needs the released binary"]
async fn these_robots_and_multiplexers_fetch_for_the_released_server() {
    for multiplexer in [None, Some(lcc as Build)] {
        let (site, folder) = (Site::start().await, tempfile::tempdir().unwrap());
        let data = format!("--data={}", folder.path().join("data").display());
        let mut serve = released_lcc(&["serve", &data, "--public-read", "--allow-net=127.0.0.0/8"]);
        serve.args(WITHOUT_ROBOT).args(["--http=127.0.0.1:0", "--uns=127.0.0.1:0"]);
        let server = Process::start(serve.env("LCC_CLUSTER_TOKEN", TOKEN)).await;
        let _tree = robot_tree(&server, multiplexer, lcc).await;
        let url = |path| format!("{}{path}", server.listeners["http"]);

        let mut add = released_lcc(&["provider", "add", &site.url(""), &data, "--json"]);
        let provider = Output::of(&mut add).await.ok().json();
        serve_redirected_page(&site);
        let set = json!({"set": "partial", "urlprefix": site.url(""), "urls": [{"c": "moved"}]});
        let request = http().post(url("/v1/sets")).json(&set);
        let id = provider["id"].as_str().unwrap();
        let sent = request.basic_auth(id, provider["password"].as_str()).send().await.unwrap();
        assert_eq!(sent.status(), 200);

        until("the page is in the feed", async || {
            let answer = http().get(url("/v1/changes")).send().await.unwrap();
            let page: ChangePage = answer.json().await.unwrap();
            matches!(&page.changes[..], [Change::Put(it)] if it.sha256 == Sha256::of(b"the page"))
        })
        .await;
    }
}
