//! Lists and full sets that are about another site, or about only a part of this one.

use std::fs;

use super::{PAGES, stocked};
use crate::world::*;

fn names() -> Vec<String> {
    (0..PAGES).map(|page| format!("p{page}.html")).collect()
}

fn urlset(base: &str, names: &[String]) -> String {
    let urls: String = names.iter().map(|it| format!("<url><loc>{base}{it}</loc></url>")).collect();
    format!("<urlset>{urls}</urlset>")
}

/// A folder whose pages are stored, and listed in `sitemap.xml` beside it.
async fn listed() -> Folder {
    let folder = Folder::start(&names().join(" ")).await;
    write_sitemap(&folder, "sitemap.xml", urlset(&folder.provider.prefix, &names()));
    folder.notify(&["--sitemap", "sitemap.xml"]).await.ok();
    folder
}

fn write_sitemap(folder: &Folder, name: &str, xml: String) {
    fs::write(folder.cache.path(name), xml).unwrap();
}

async fn assert_intact(folder: &Folder) {
    folder.cache.idle().await;
    assert_eq!(folder.documents().await.len(), PAGES);
}

#[tokio::test]
async fn a_sitemap_of_the_preview_server_is_refused_with_both_prefixes() {
    let (folder, preview) = (listed().await, "http://127.0.0.1:1/");
    write_sitemap(&folder, "sitemap.xml", urlset(preview, &names()));
    let dry = Output::of(&mut folder.notifier(&["--sitemap", "sitemap.xml", "--dry-run"])).await;
    let real = folder.notify(&["--sitemap", "sitemap.xml", "--full"]).await;
    assert_eq!(real.status, 1);
    for Output { stderr, .. } in [dry, real] {
        assert!(stderr.contains(preview) && stderr.contains(&folder.provider.prefix), "{stderr}");
    }
    assert_intact(&folder).await;
}

#[tokio::test]
async fn a_mistyped_prefix_is_refused_with_both_prefixes() {
    let mut folder = Folder::start(&names().join(" ")).await;
    folder.notify(&["site"]).await.ok();
    let (right, wrong) = (folder.provider.prefix.clone(), "http://127.0.0.1:1/");
    folder.provider.prefix = wrong.into();
    let dry = Output::of(&mut folder.notifier(&["site", "--dry-run"])).await;
    let real = folder.notify(&["site"]).await;
    assert_eq!(real.status, 1);
    for Output { stderr, .. } in [dry, real] {
        assert!(stderr.contains(&right) && stderr.contains(wrong), "{stderr}");
    }
    assert_intact(&folder).await;
}

#[tokio::test]
async fn a_full_set_that_is_mostly_rejected_removes_nothing() {
    let (world, _) = stocked(&[]).await;
    let strays: String = (0..PAGES).map(|n| update(&format!("http://127.0.0.1:1/{n}"))).collect();
    let answer = world.provider.send("full", strays + &update("0")).await;
    world.idle().await;
    assert_eq!(world.documents().await.len(), PAGES);
    assert!(answer.xml.contains("warning="), "{}", answer.xml);
}

#[tokio::test]
async fn urls_that_are_no_pages_are_no_rename() {
    let folder = listed().await;
    for base in ["undefined/", "dist/"] {
        let base = format!("{}{base}", folder.provider.prefix);
        write_sitemap(&folder, "sitemap.xml", urlset(&base, &names()));
        let refused = folder.notify(&["--sitemap", "sitemap.xml"]).await;
        assert_intact(&folder).await;
        assert!(refused.status == 1 && refused.stderr.contains("no rename"), "{refused:?}");
    }

    names().iter().for_each(|name| folder.write(&format!("dist/{name}"), name));
    assert_eq!(folder.notify(&["--sitemap", "sitemap.xml"]).await.ok().json()["removals"], PAGES);
}

#[tokio::test]
async fn a_child_sitemap_without_real_urls_is_reported_and_its_pages_stay() {
    let (folder, names) = (listed().await, names());
    let prefix = &folder.provider.prefix;
    folder.write("good.xml", &urlset(prefix, &names[..16]));
    let children =
        ["good", "bad"].map(|it| format!("<sitemap><loc>{prefix}{it}.xml</loc></sitemap>"));
    write_sitemap(
        &folder,
        "sitemap.xml",
        format!("<sitemapindex>{}</sitemapindex>", children.concat()),
    );
    for loc in ["None", &format!("{prefix}None"), "http://127.0.0.1:1/preview"] {
        folder.write("bad.xml", &urlset("", &vec![loc.into(); 4]));
        let run = folder.notify(&["--sitemap", "sitemap.xml"]).await;
        assert_intact(&folder).await;
        assert!(run.status == 3 && run.stderr.contains(loc), "{run:?}");
    }
}

#[tokio::test]
async fn a_sitemap_with_pages_and_sitemaps_loses_neither() {
    let (folder, names) = (listed().await, names());
    let prefix = &folder.provider.prefix;
    folder.write("child.xml", &urlset(prefix, &names[16..]));
    let child = format!("<urlset><sitemap><loc>{prefix}child.xml</loc></sitemap>");
    write_sitemap(&folder, "sitemap.xml", urlset(prefix, &names[..16]).replace("<urlset>", &child));
    assert_eq!(folder.notify(&["--sitemap", "sitemap.xml"]).await.ok().json()["listed"], PAGES);
    assert_intact(&folder).await;
}

#[tokio::test]
async fn a_run_for_one_prefix_leaves_the_others_documents() {
    let mut folder = Folder::start(&format!("{} b/1 b/2", names().join(" "))).await;
    let other = Site::start().await;
    let prefix = folder.provider.prefix.clone();
    folder.cache.command(&["provider", "remove", "1"]).await.ok();
    folder.provider = folder.cache.add_provider_of(&[&prefix, &other.url("")]).await;
    folder.notify(&["site"]).await.ok();

    for name in ["1", "2", "stale"] {
        other.put(name, format!("b/{name}"));
    }
    folder.provider.prefix = other.url("");
    folder.provider.notify(update("stale")).await;
    folder.cache.idle().await;
    let run = Output::of(&mut folder.notifier(&["site/b", "--wait"])).await.ok();
    folder.provider.prefix = prefix;
    assert_eq!(folder.documents().await.len(), PAGES + 2 + 2);
    let said =
        format!("a full set for {}: 2 to update, 0 to remove. It also removes", other.url(""));
    assert!(run.stdout.contains(&said), "{run:?}");
}

#[tokio::test]
async fn urls_that_will_be_sent_again_are_sent_with_an_empty_list() {
    let folder = Folder::start("other").await;
    let list = folder.cache.path("urls.txt");
    let urls = names().into_iter().map(|name| format!("{}{name}\n", folder.provider.prefix));
    fs::write(&list, urls.collect::<String>()).unwrap();
    assert_eq!(folder.notify(&["--urls", "urls.txt"]).await.json()["failed"], PAGES);
    fs::write(&list, "").unwrap();
    let again = Output::of(&mut folder.notifier(&["--urls", "urls.txt", "--wait"])).await;
    assert!(again.stdout.contains("to be sent again by the next run: 20"), "{again:?}");

    names().iter().for_each(|name| folder.write(name, name));
    folder.notify(&["--urls", "urls.txt"]).await.ok();
    assert_intact(&folder).await;
}

#[tokio::test]
async fn a_sitemap_may_redirect_to_another_host_but_not_list_its_pages() {
    let (folder, site, bucket) = (listed().await, Site::start().await, Site::start().await);
    site.serve("sitemap.xml", [Page::status(302).header("location", &bucket.url("a.xml"))]);
    let stray = format!("<url><loc>{}</loc></url></urlset>", bucket.url("stray"));
    bucket.put("a.xml", urlset(&folder.provider.prefix, &names()).replace("</urlset>", &stray));
    let run = folder.notify(&["--sitemap", &site.url("sitemap.xml")]).await;
    assert_eq!((run.status, bucket.requests()), (3, vec!["a.xml".into()]), "{run:?}");
    assert_intact(&folder).await;
}

#[tokio::test]
async fn a_wrong_folder_is_no_rename_with_or_without_the_state() {
    let paths: Vec<_> = names().iter().map(|name| format!("docs/{name}")).collect();
    let folder = Folder::start(&paths.join(" ")).await;
    folder.notify(&["site", "--state", "kept"]).await.ok();
    let http = folder.cache.url("");
    for more in [&["--state", "kept"][..], &["--state", "new"], &["--server", &http]] {
        let refused = folder.notify(&[&["site/docs"], more].concat()).await;
        assert_intact(&folder).await;
        assert!(refused.status == 1 && refused.stderr.contains("no rename"), "{refused:?}");
    }
}

#[tokio::test]
async fn a_misspelt_attribute_of_a_set_is_warned_of() {
    let world = World::start().await;
    let set = world.provider.set("partial", "").replace("set=", "whithin='a' set=");
    let answer = world.provider.exchange(world.provider.init() + &set).await.accepted();
    assert!(answer.xml.contains("whithin"), "{}", answer.xml);
}
