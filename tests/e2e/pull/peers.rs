//! Pulls that share their downloads, on loopback.

use futures_util::future::join_all;

use super::*;

/// The flags of every node. The load is not limited, since other tests keep the machine busy.
const PEERS: [&str; 3] = ["--peers", "--peer-max-load", "inf"];

/// Publishes a site that does not compress, with one large file. Returns its files.
async fn publish(world: &World) -> Vec<Vec<u8>> {
    let sizes = std::iter::repeat_n(30_000, 200).chain([9_000_000]);
    let files: Vec<_> = sizes.zip(0..).map(|(size, seed)| noise(seed, size)).collect();
    files.iter().enumerate().for_each(|(n, file)| world.site.put(&n.to_string(), file.clone()));
    world.notify((0..files.len()).map(|n| update(&n.to_string())).collect::<String>()).await;
    world.idle().await;
    files
}

impl PullFixture {
    /// The command for a pull with peers, into a folder called `name`.
    fn node(&self, name: &str, flags: &[&str]) -> Command {
        let mut command = self.world.cache.reader(&["pull"]);
        command.arg(self.world.cache.path(name)).args(PEERS).args(flags);
        command
    }

    fn file_of(&self, node: &str, number: usize) -> PathBuf {
        self.world.cache.path(node).join(self.host.file_name().unwrap()).join(number.to_string())
    }

    /// True if the folder of `node` holds all of `files`.
    fn has_copy(&self, node: &str, files: &[Vec<u8>]) -> bool {
        files
            .iter()
            .enumerate()
            .all(|(n, file)| fs::read(self.file_of(node, n)).is_ok_and(|it| it == *file))
    }
}

#[tokio::test]
async fn five_nodes_that_start_together_take_the_site_from_the_cache_less_than_twice() {
    let fixture = PullFixture::start(&[]).await;
    let files = publish(&fixture.world).await;
    let pull = async |name| {
        let tally = Output::of(&mut fixture.node(name, &["--json"])).await.ok().json();
        assert!(fixture.has_copy(name, &files));
        tally["bytes_received"].as_u64().unwrap()
    };
    let from_cache: u64 = join_all(["a", "b", "c", "d", "e"].map(pull)).await.iter().sum();
    let site = files.iter().map(Vec::len).sum::<usize>() as u64;
    assert!((site..2 * site).contains(&from_cache), "{from_cache} for {site}");
}

#[tokio::test]
async fn every_copy_is_right_though_one_peers_files_are_corrupt_and_another_vanishes() {
    let fixture = PullFixture::start(&[]).await;
    let start = async |name| Process::start(&mut fixture.node(name, &["--follow"])).await;
    let files = publish(&fixture.world).await;
    let (_corrupt, mut vanishing) = (start("a").await, start("b").await);
    until("both have the site", async || ["a", "b"].iter().all(|it| fixture.has_copy(it, &files)))
        .await;
    (0..files.len())
        .for_each(|n| fs::write(fixture.file_of("a", n), vec![0; files[n].len()]).unwrap());

    let _others = join_all(["c", "d", "e"].map(start)).await;
    let staging = fixture.world.cache.path("c/.lcc/staging");
    let has_begun =
        || staging.read_dir().unwrap().next().is_some() || fixture.file_of("c", 0).exists();
    until("a download has begun", async || has_begun()).await;
    vanishing.kill().await;
    let are_right = async || ["c", "d", "e"].iter().all(|it| fixture.has_copy(it, &files));
    until("the others have the site", are_right).await;
}

#[tokio::test]
async fn a_static_list_serves_without_multicast_and_the_secret_decides_who_is_a_member() {
    let fixture = PullFixture::start(&[]).await;
    let files = publish(&fixture.world).await;
    let mut first = fixture.node("a", &["--follow", "--no-multicast"]);
    let first = Process::start(first.env("LCC_CLUSTER_TOKEN", "the group's own secret")).await;
    until("it has the site", async || fixture.has_copy("a", &files)).await;
    let named = ["--json", "--no-multicast", "--peer", &first.listeners["peers"]];
    for (name, secret, expected) in [("b", "the group's own secret", 15_000_000), ("c", "", 0)] {
        let tally = Output::of(fixture.node(name, &named).env("LCC_CLUSTER_TOKEN", secret))
            .await
            .ok()
            .json();
        assert_eq!(tally["bytes_from_peers"], expected);
        assert!(fixture.has_copy(name, &files));
    }
    let portless = Output::of(&mut fixture.node("d", &["--peer", "web1"])).await;
    assert!(portless.status == 2 && portless.stderr.contains("a port"), "{portless:?}");
    let short = Output::of(fixture.node("d", &[]).env("LCC_CLUSTER_TOKEN", "short")).await;
    assert!(short.status == 1 && short.stderr.contains("at least 16"), "{short:?}");
}
