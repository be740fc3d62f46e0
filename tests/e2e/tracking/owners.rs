//! A tracked site whose owner comes to take part.

use serde_json::json;

use super::*;
use crate::indexnow::ping_until;
use crate::registration::register;

impl Scene {
    async fn register(&self, path: &str) -> Provider {
        register(&self.cache, &self.site, json!({"url_prefix": self.site.url(path)})).await
    }

    /// Each document's provider and path, sorted.
    async fn holders(&self) -> String {
        let (documents, root) = (self.cache.documents().await, self.site.url(""));
        let all = documents
            .iter()
            .map(|it| format!("{}:{}", it.provider, it.url.as_str().replace(&root, "")));
        Vec::from_iter(BTreeSet::from_iter(all)).join(" ")
    }
}

#[tokio::test]
async fn an_owner_who_registers_gets_the_same_provider_and_has_the_last_word() {
    let scene = Scene::start().await;
    scene.pages("a b c d e");
    scene.page("", "home", "a b c d e broken");
    let found = scene.track(RECHECKS).await;
    let owner = scene.register("").await;
    let status = owner.status().await;
    assert_eq!(
        (&*owner.id, status.files.used, status.error_count),
        (found["id"].as_str().unwrap(), 6, 0)
    );

    scene.file(
        "index.html",
        "text/html",
        "<a href=/></a><a href=b></a><a href=c></a><a href=new></a>",
    );
    scene.page("new", "new", "b c");
    let labelled = r#"<url c="a" subtype="type:fees"/>"#;
    owner.notify(format!("{labelled}{}", remove("b"))).await;
    owner
        .send("full", format!("{labelled}{}", ["index.html", "d", "e"].map(update).concat()))
        .await
        .accepted();
    scene.file("a", "text/html", "<link rel=canonical href=d>edited");

    scene.says("a", "edited").await;
    scene.has("a d e index.html new").await;
    scene.asked("a", 2).await;
    assert_eq!(scene.documents().await, "a d e index.html new");
    let documents = scene.cache.documents().await;
    assert_eq!(documents.iter().filter(|it| it.subtype.as_deref() == Some("type:fees")).count(), 1);
    assert_eq!(owner.status().await.error_count, 0);

    owner.notify(update("b")).await;
    scene.says("b", "b").await;
    scene.page("b", "polled", "");
    scene.says("b", "polled").await;
    assert_eq!(scene.cache.command(&["track", "stop", &owner.id, "--remove"]).await.status, 1);
    scene.is_sound().await;
}

#[tokio::test]
async fn a_ping_goes_to_the_tracked_provider_and_its_spelling_wins() {
    let (cache, site) = crate::indexnow::start(&["track.delay=0s"]).await;
    let scene = Scene { cache, site };
    scene.pages("a dir/");
    scene.track(RECHECKS).await;
    scene.page("unlinked", "pinged", "");
    scene.page("dir/index.html", "dir/", "");
    ping_until(200, &scene.cache, &scene.site, &["unlinked", "a", "dir/index.html"]).await;

    scene.has("/ a dir/index.html unlinked").await;
    scene.page("unlinked", "polled", "");
    scene.says("unlinked", "polled").await;
    assert_eq!(scene.cache.status().await.providers, 1);
}

#[tokio::test]
async fn an_owner_of_a_wider_prefix_takes_over_every_tracked_part_of_it() {
    let scene = Scene::start().await;
    scene.page("docs/", "docs", "docs/a");
    ["docs/a", "blog/", "elsewhere"].iter().for_each(|path| scene.page(path, path, "elsewhere"));
    for path in ["docs/", "blog/"] {
        scene.try_track(path, &[&["--wait"], RECHECKS].concat()).await.ok();
    }
    let owner = scene.register("").await;

    assert_eq!(scene.holders().await, "1:blog/ 1:docs/ 1:docs/a");
    until("the other provider is closed", async || scene.cache.status().await.providers == 1).await;
    owner.notify(update("blog/")).await;
    scene.page("blog/", "polled", "");
    scene.says("blog/", "polled").await;
    assert_eq!(scene.requests("elsewhere"), 0);
    scene.is_sound().await;
}

#[tokio::test]
async fn an_owner_of_a_narrower_prefix_gets_those_documents_and_no_more() {
    let scene = Scene::start().await;
    scene.pages("a blog/ blog/1 blog/2");
    scene.track(RECHECKS).await;
    scene.cache.extracted().await;
    let folder = scene.cache.path("pages");
    let pull = async || {
        scene.cache.extracted().await;
        Output::of(scene.cache.reader(&["pull", "--as", "markdown"]).arg(&folder)).await.ok();
        let files = walkdir::WalkDir::new(&folder).into_iter().flatten();
        files.filter(|it| it.path().extension().is_some_and(|it| it == "md")).count()
    };
    assert_eq!(pull().await, 5);
    let owner = scene.register("blog/").await;

    assert_eq!(scene.holders().await, "1: 1:a 2:blog/ 2:blog/1 2:blog/2");
    assert_eq!(pull().await, 5);
    assert_eq!(owner.notify(remove("2") + &remove(&scene.site.url("a"))).await.errors.len(), 1);
    scene.page("", "edited", "a blog/1 blog/2");
    scene.page("blog/1", "polled", "blog/2");
    scene.says("blog/1", "polled").await;
    scene.asked("a", 2).await;
    assert_eq!(scene.holders().await, "1: 1:a 2:blog/ 2:blog/1");
    assert_eq!(
        scene.cache.command(&["track", "stop", "1", "--json"]).await.ok().json()["stopped"],
        json!(["1", "2"])
    );
    scene.is_sound().await;
}

#[tokio::test]
async fn tracking_a_site_that_has_an_owner_adds_a_safety_net_to_that_provider() {
    let scene = Scene::start().await;
    scene.pages("a b withdrawn sub/ sub/index.html");
    scene.page("", "home", "a b withdrawn sub/index.html");
    let owner = scene.cache.add_provider(&scene.site.url("")).await;
    owner.notify([&scene.site.url(""), "a", "withdrawn", "sub/"].map(update).concat()).await;
    scene.cache.idle().await;
    owner.notify(remove("withdrawn")).await;

    assert_eq!(scene.track(&[]).await["id"], *owner.id);
    assert_eq!((&*scene.documents().await, scene.requests("a")), ("/ a b sub/", 1));
}

#[tokio::test]
async fn a_large_site_is_handed_over_in_steps() {
    let scene = Scene::start().await;
    let paths: Vec<_> = numbered(1300).iter().map(|name| format!("part/{name}")).collect();
    scene.pages(&paths.join(" "));
    scene.track(&[]).await;
    scene.cache.add_provider(&scene.site.url("part/")).await;
    until("all are handed over", async || scene.holders().await.matches("2:").count() == 1300)
        .await;
    assert_eq!((scene.cache.documents().await.len(), scene.requests("part/p")), (1301, 1300));
    scene.is_sound().await;
}
