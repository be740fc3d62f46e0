//! Search: `lcc index` with each of its targets, `lcc search`, `lcc mcp` and the Python package.

mod command;
mod engine;
mod mcp;
mod python;
mod suite;
mod target;

use serde_json::{Value, json};

use crate::world::*;

/// A page with a section for each `anchor:text` in `sections`, which commas part.
fn page(sections: &str, build: u64) -> String {
    let section = |it: &str| {
        let (anchor, text) = it.trim().split_once(':').unwrap();
        format!(r#"<h2 id="{anchor}">On {anchor}</h2><p>{text}</p>"#)
    };
    let main = String::from_iter(sections.split(',').map(section));
    format!("<html lang=en><title>Harbour</title><script>{build}</script><main>{main}</main>")
}

/// Publishes pages, each given as its path and its sections, and waits for their Markdown.
async fn publish(world: &World, pages: &[(&str, &str)]) {
    for (path, sections) in pages {
        world.site.put(path, page(sections, rand::random()));
    }
    world.notify(String::from_iter(pages.iter().map(|(path, _)| update(path)))).await;
    world.cache.extracted().await;
}

/// Publishes a page whose site says `signal` of it, as in `search=no`.
async fn publish_with_signal(world: &World, path: &str, sections: &str, signal: &str) {
    world.site.serve(path, [Page::html(page(sections, 0)).header("content-signal", signal)]);
    world.notify(update(path)).await;
    world.cache.extracted().await;
}
