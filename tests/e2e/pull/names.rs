use std::{collections::BTreeMap, fs, os::unix::fs::symlink};

use rand::{RngExt, SeedableRng, rngs::StdRng, seq::IndexedRandom};

use crate::world::World;

#[tokio::test]
async fn colliding_documents_all_get_a_file_and_inherit_the_plain_name() {
    for (first, second, plain) in [
        ("a", "a/b", "a/b"),
        ("a/b", "a", "a"),
        ("x/", "x/index.html", "x/index.html"),
        ("a%2Cb", "a,b", "a,b"),
        ("a?b", "a%3Fb", "a?b"),
    ] {
        let world = World::start().await;
        world.put(first, "1");
        world.put(second, "2");
        world.pull().await;
        assert_eq!(world.bodies(), ["1", "2"]);

        world.remove(first);
        assert_eq!(world.pull().await.downloads, 0);
        assert_eq!(world.files(), [format!("{plain}=2")]);
    }
}

#[tokio::test]
async fn the_users_files_and_folders_are_neither_changed_nor_removed() {
    let world = World::start().await;
    world.save("differs", "mine");
    world.save("same", "2");
    fs::create_dir(world.dir.join("h/empty")).unwrap();
    let documents = [("differs", "1"), ("same", "2"), ("empty/made/a", "3"), ("edited", "4")];
    documents.iter().for_each(|(path, body)| world.put(path, body));
    world.pull().await;
    assert_eq!(world.bodies(), ["1", "2", "3", "4", "mine"]);

    world.save("edited", "notes");
    world.put("same", "5");
    world.pull().await;
    documents.iter().for_each(|(path, _)| world.remove(path));
    world.pull().await;
    assert_eq!(world.files(), ["differs=mine", "edited=notes", "same=2"]);
    assert_eq!(fs::read_dir(world.dir.join("h/empty")).unwrap().count(), 0);
}

#[tokio::test]
async fn no_link_is_followed_even_if_it_replaced_a_pulled_folder() {
    let world = World::start().await;
    world.put("d/a", "1");
    world.put("d/b", "2");
    world.pull().await;
    let moved = world.outside.path().join("moved");
    fs::rename(world.dir.join("h/d"), &moved).unwrap();
    symlink(&moved, world.dir.join("h/d")).unwrap();
    symlink(moved.join("a"), world.dir.join("h/link")).unwrap();

    world.put("d/a", "3");
    world.put("link", "4");
    world.remove("d/b");
    world.pull().await;

    assert_eq!(world.bodies(), ["3", "4"]);
    assert_eq!(["a", "b"].map(|name| fs::read_to_string(moved.join(name)).unwrap()), ["1", "2"]);
}

#[tokio::test]
async fn any_history_ends_with_one_file_for_each_document() {
    let (long, deep) = ("n".repeat(300), "deep/".repeat(1000));
    let paths =
        ["a", "A", "a/", "a/b", "a/b/c", "a~", "a~/b", "a/index.html", "a?b", "%ff", &long, &deep];
    for seed in 0..3 {
        let (world, mut random) = (World::start().await, StdRng::seed_from_u64(seed));
        let mut live = BTreeMap::new();
        for _ in 0..6 {
            for _ in 0..10 {
                let key = (random.random_range(1..3), *paths.choose(&mut random).unwrap());
                let body = random.random_bool(0.6).then(|| random.random_range(0..9).to_string());
                world.change(key.0, key.1, body.as_deref());
                live.insert(key, body);
            }
            if random.random_bool(0.3) {
                world.purge();
            }
            world.pull().await;
            let mut expected: Vec<_> = live.values().flatten().cloned().collect();
            expected.sort();
            assert_eq!(world.bodies(), expected, "seed {seed}");
        }
        live.keys().for_each(|(provider, path)| world.change(*provider, path, None));
        world.pull().await;
        assert!(!world.dir.join("h").exists(), "seed {seed}");
    }
}
