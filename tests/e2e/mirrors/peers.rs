//! Mirrors that share their downloads.

use futures_util::future::join_all;

use super::*;

#[tokio::test]
async fn five_mirrors_take_a_release_from_the_cache_less_than_twice() {
    let world = World::start().await;
    let pages: Vec<_> = (0..100).map(|n| (n.to_string(), noise(n, 50_000))).collect();
    pages.iter().for_each(|(path, body)| world.site.put(path, body.clone()));
    world.notify(pages.iter().map(|(path, _)| update(path)).collect::<String>()).await;
    world.idle().await;
    let start = |name| world.mirror(name, &["--peers", "--peer-max-load", "inf"]);
    let mirrors = join_all(["a", "b", "c", "d", "e"].map(start)).await;

    world.release(&["create", "--wait"]).await;

    let mut from_cache = 0;
    for mirror in &mirrors {
        assert!(
            pages.iter().all(|(path, body)| std::fs::read(mirror.file(path)).unwrap() == *body)
        );
        from_cache += mirror.logged(1, "received").await;
    }
    assert!((5_000_000..10_000_000).contains(&from_cache), "{from_cache}");
}
