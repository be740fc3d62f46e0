//! The names of a pull's files: collisions, the user's own files, and symbolic links.

use std::{collections::BTreeMap, fs, os::unix::fs::symlink};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use super::PullFixture;
use crate::world::remove;

#[tokio::test]
async fn colliding_documents_all_get_a_file_and_inherit_the_plain_name() {
    for (first, second, plain) in [
        ("a", "a/b", "a/b"),
        ("a/b", "a", "a"),
        ("x/", "x/index.html", "x/index.html"),
        ("a%2Cb", "a,b", "a,b"),
        ("a?b", "a%3Fb", "a?b"),
    ] {
        let fixture = PullFixture::start(&[]).await;
        fixture.put(&[(first, "1"), (second, "2")]).await;
        fixture.pull().await;
        assert_eq!(fixture.bodies(), ["1", "2"]);

        fixture.remove(&[first]).await;
        assert_eq!(fixture.pull().await["downloads"], 0);
        assert_eq!(fixture.files(), [format!("{plain}=2")]);
    }
}

#[tokio::test]
async fn the_users_files_and_folders_are_neither_changed_nor_removed() {
    let fixture = PullFixture::start(&[]).await;
    fixture.save("differs", "mine");
    fixture.save("same", "2");
    fs::create_dir(fixture.host.join("empty")).unwrap();
    let documents = [("differs", "1"), ("same", "2"), ("empty/made/a", "3"), ("edited", "4")];
    fixture.put(&documents).await;
    fixture.pull().await;
    assert_eq!(fixture.bodies(), ["1", "2", "3", "4", "mine"]);

    fixture.save("edited", "notes");
    fixture.put(&[("same", "5")]).await;
    fixture.pull().await;
    fixture.remove(&documents.map(|(path, _)| path)).await;
    fixture.pull().await;
    assert_eq!(fixture.files(), ["differs=mine", "edited=notes", "same=2"]);
    assert_eq!(fs::read_dir(fixture.host.join("empty")).unwrap().count(), 0);
}

#[tokio::test]
async fn no_link_is_followed_even_if_it_replaced_a_pulled_folder() {
    let fixture = PullFixture::start(&[]).await;
    fixture.put(&[("d/a", "1"), ("d/b", "2")]).await;
    fixture.pull().await;
    let moved = fixture.dir.with_file_name("moved");
    fs::rename(fixture.host.join("d"), &moved).unwrap();
    symlink(&moved, fixture.host.join("d")).unwrap();
    symlink(moved.join("a"), fixture.host.join("link")).unwrap();
    fixture.put(&[("d/a", "3"), ("link", "4")]).await;
    fixture.remove(&["d/b"]).await;
    fixture.pull().await;

    assert_eq!(fixture.bodies(), ["3", "4"]);
    assert_eq!(["a", "b"].map(|name| fs::read_to_string(moved.join(name)).unwrap()), ["1", "2"]);
}

#[tokio::test]
async fn any_history_ends_with_one_file_for_each_document() {
    let (long, deep) = ("n".repeat(300), "deep/".repeat(1000));
    let paths =
        ["a", "A", "a/", "a/b", "a/b/c", "a~", "a~/b", "a/index.html", "a?b", "%ff", &long, &deep];
    for (seed, tombstones) in [(0, "90d"), (1, "90d"), (2, "1ms")] {
        let fixture = PullFixture::start(&[&format!("feed.keep_tombstones={tombstones}")]).await;
        let world = &fixture.world;
        let providers =
            [world.provider.clone(), world.cache.add_provider(&world.provider.prefix).await];
        let (mut live, mut random) = (BTreeMap::new(), StdRng::seed_from_u64(seed));
        for _ in 0..6 {
            for _ in 0..10 {
                let (provider, path) =
                    (random.random_range(0..2), *paths.choose(&mut random).unwrap());
                let body = random.random_bool(0.6).then(|| random.random_range(0..9).to_string());
                let entry = body.as_ref().map_or(remove(path), |body| fixture.entry(path, body));
                providers[provider].notify(entry).await;
                live.insert((provider, path), body);
            }
            world.idle().await;
            fixture.pull().await;
            let mut expected: Vec<_> = live.values().flatten().cloned().collect();
            expected.sort();
            assert_eq!(fixture.bodies(), expected, "seed {seed}");
        }
        for provider in providers {
            provider.notify(paths.map(remove).concat()).await;
        }
        fixture.pull().await;
        assert!(!fixture.host.exists(), "seed {seed}");
    }
}
