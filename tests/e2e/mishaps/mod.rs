//! Mishaps that must remove nothing. Each begins with a site of 20 stored pages.

mod clock;
mod lists;
mod sites;

use crate::world::*;

const PAGES: usize = 20;

/// A world whose cache holds the pages `0` to `19`, and the entries that notify all of them.
async fn stocked(arguments: &[&str]) -> (World, String) {
    stock(World::with(arguments).await).await
}

async fn stock(world: World) -> (World, String) {
    let entries = world.site.put_many(PAGES);
    world.notify(&entries).await;
    world.idle().await;
    (world, entries)
}
