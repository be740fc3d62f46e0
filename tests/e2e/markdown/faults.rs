//! A reader of Markdown through kills, restores, moves and a cluster's failures.

use std::time::Duration;

use lcc_model::Sha256;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::*;

/// A site that is edited at random, with the Markdown that each of its pages must have.
struct Editor {
    random: SmallRng,
    sentences: BTreeMap<String, String>,
}

impl Editor {
    fn new(seed: u64) -> Self {
        Self { random: SmallRng::seed_from_u64(seed), sentences: BTreeMap::new() }
    }

    /// Edits, rebuilds, empties and removes some pages, and sends that as a set.
    async fn edit(&mut self, site: &Site, provider: &Provider) {
        let mut entries = BTreeMap::new();
        for _ in 0..self.random.random_range(1..30) {
            let (path, build) = (self.random.random_range(0..40).to_string(), self.random.random());
            let (before, mut entry) = (self.sentences.remove(&path), update(&path));
            match (self.random.random_range(0..10), before) {
                (0..2, _) => entry = remove(&path),
                (2, _) => site.put(&path, format!("<script>{build}</script>")),
                (kind, before) => {
                    // Few sentences, so that pages share their Markdown and return to an earlier one.
                    let edited = format!("A berth costs {}.", self.random.random_range(0..8));
                    let sentence = before.filter(|_| kind < 6).unwrap_or(edited);
                    site.put(&path, page(&sentence, build));
                    self.sentences.insert(path.clone(), sentence);
                }
            }
            entries.insert(path, entry);
        }
        provider.notify(entries.into_values().collect::<String>()).await;
    }

    /// Checks this reader and a new one against the site.
    async fn verify(&self, reader: &mut Reader, cache: &Cache) {
        let hash = |sentence| Sha256::of(text(sentence).as_bytes());
        let expected: Vec<_> = self.sentences.iter().map(|(path, it)| (path, hash(it))).collect();
        for reader in [reader, &mut Reader::default()] {
            reader.news(cache).await;
            assert_eq!(
                Vec::from_iter(reader.live.iter().map(|(path, it)| (path, it.sha256))),
                expected
            );
            for (path, sentence) in &self.sentences {
                assert_eq!(reader.markdown(cache, path).await, text(sentence));
            }
        }
    }
}

async fn survives(kills: u64) {
    let (mut world, mut editor, mut reader) =
        (World::start().await, Editor::new(kills), Reader::default());
    for kill in 1..=kills {
        for _ in 0..3 {
            editor.edit(&world.site, &world.provider).await;
            tokio::time::sleep(Duration::from_millis(editor.random.random_range(0..150))).await;
            reader.read(&world.cache).await;
        }
        world.cache.kill_and_restart().await;
        if kill % 4 == 0 {
            world.cache.command(&["compact"]).await.ok();
            editor.verify(&mut reader, &world.cache).await;
            world.cache.command(&["check"]).await.ok();
        }
    }
}

#[tokio::test]
async fn through_random_edits_removals_and_kills_a_reader_ends_with_the_current_markdown() {
    survives(8).await;
}

#[tokio::test]
#[ignore = "takes minutes"]
async fn long_mode_two_hundred_kills_leave_a_reader_with_the_current_markdown() {
    survives(200).await;
}

#[tokio::test]
async fn a_restore_keeps_the_markdown_and_expires_only_the_cursors_beyond_it() {
    let (mut world, mut early, mut late) =
        (World::start().await, Reader::default(), Reader::default());
    world.publish("a", page("One.", 1)).await;
    early.news(&world.cache).await;
    let backup = world.cache.back_up("backup").await;
    world.publish("a", page("Two.", 1)).await;
    late.news(&world.cache).await;

    world.cache.restore(&backup).await;
    assert_eq!(early.markdown(&world.cache, "a").await, text("One."));
    for path in ["b", "c"] {
        world.publish(path, page("Three.", 1)).await;
    }
    assert_eq!(early.news(&world.cache).await, ["put b", "put c"]);
    let beyond = world.cache.get(&format!("/v1/changes?as=markdown&since={}", late.cursor)).await;
    assert_eq!(beyond.status(), 410);
}

#[tokio::test]
async fn behind_a_front_the_markdown_and_its_removals_move_with_their_provider() {
    let (subs, site) = ([Cache::start(&[]).await, Cache::start(&[]).await], Site::start().await);
    let (front, mut editor, mut reader) =
        (Cache::front(&subs).await, Editor::new(1), Reader::default());
    let provider = front.port_for(&subs[0].add_provider(&site.url("")).await);
    for to in ["b", "a"] {
        editor.edit(&site, &provider).await;
        editor.verify(&mut reader, &front).await;
        // The reader has yet to see the first of these, and the second may not be extracted.
        editor.edit(&site, &provider).await;
        front.extracted().await;
        editor.edit(&site, &provider).await;
        front.command(&["front", "move", &provider.id, "--to", to]).await.ok();
        editor.verify(&mut reader, &front).await;
    }
    for sub in &subs {
        sub.command(&["check"]).await.ok();
    }
}

#[tokio::test]
#[ignore = "needs PostgreSQL and an S3 server"]
async fn in_a_cluster_another_process_takes_over_from_one_that_is_paused() {
    use rustix::process::Signal;

    let services = Services::start().await;
    let world = World::around(services.cache(&["--roles=uns,api"]).await).await;
    let fetcher = async || world.cache.join(&["--roles=qm,bot", "cluster.lease=2s"]).await;
    let (leader, mut editor, mut reader) = (fetcher().await, Editor::new(2), Reader::default());
    editor.edit(&world.site, &world.provider).await;
    editor.verify(&mut reader, &world.cache).await;

    let _other = fetcher().await;
    for signal in [Signal::STOP, Signal::CONT] {
        editor.edit(&world.site, &world.provider).await;
        world.idle().await;
        leader.process.signal(signal);
        editor.edit(&world.site, &world.provider).await;
        editor.verify(&mut reader, &world.cache).await;
    }
    world.cache.command(&["check"]).await.ok();
}
