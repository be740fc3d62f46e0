//! Sitemaps, feeds and `llms.txt`, and how far their dates are trusted.

use super::*;

const OLD: &str = "2026-01-05T10:00:00Z";
const NEW: &str = "2026-02-06T11:00:00Z";

/// Publishes so many pages that nothing links to, and returns their entries.
fn unlinked(scene: &Scene, count: usize, date: &'static str) -> Vec<(String, &'static str)> {
    scene.page("", "home", "");
    numbered(count).iter().for_each(|path| scene.page(path, path, ""));
    numbered(count).into_iter().map(|path| (path, date)).collect()
}

#[tokio::test]
async fn a_dated_sitemap_has_only_what_changed_fetched_at_the_next_poll() {
    let scene = Scene::start().await;
    let mut entries = unlinked(&scene, 30, OLD);
    scene.page("p0", "p0", "fees.pdf");
    scene.file("fees.pdf", "application/pdf", "%PDF-");
    scene.sitemap("sitemap.xml", &entries);
    let found = scene.track(POLLS).await;
    assert_eq!((&found["pages"], joined(&found["signals"])), (&32.into(), "sitemap; links".into()));

    scene.page("p1", "edited", "");
    scene.page("p30", "new", "");
    scene.site.remove("p29");
    entries[1].1 = NEW;
    entries.splice(28.., [("p30".into(), NEW)]);
    scene.sitemap("sitemap.xml", &entries);

    scene.says("p1", "edited").await;
    scene.says("p30", "new").await;
    until("the page that has gone is removed", async || scene.removals().await == 1).await;
    scene.asked("sitemap.xml", 2).await;
    assert!(scene.documents().await.contains("p28"), "leaving a list removes nothing");
    // The edit, the new page, the two that left, the second look at one, and perhaps a witness.
    assert!((35..=36).contains(&scene.requests("p")), "{:?}", scene.site.requests());
    assert!(scene.site.visits("sitemap.xml")[1].headers.contains_key("if-none-match"));
}

#[tokio::test]
async fn every_kind_of_list_finds_pages_and_none_is_a_document() {
    let scene = Scene::start().await;
    let url = |path: &str| scene.site.url(path);
    scene.site.put(
        "robots.txt",
        format!("User-agent: *\nDisallow:\n\nSITEMAP: {}\n", url("maps/index.xml")),
    );
    let index =
        format!("<sitemapindex><sitemap><loc>{}</loc></sitemap></sitemapindex>", url("maps/1.xml"));
    scene.file("maps/index.xml", "text/xml", &index);
    scene.sitemap("maps/1.xml", &[("docs/mapped", ""), ("outside", "")]);
    scene.file("docs/llms.txt", "text/plain", "# Docs\n\n- [Guide](guide.md): the guide\n");
    let atom = |name: &str| {
        format!("<feed><entry><link href='{name}'/><updated>{OLD}</updated></entry></feed>")
    };
    scene.file("docs/atom", "application/atom+xml", &atom("post"));
    scene.file(
        "docs/news",
        "text/xml",
        &format!("<rss><channel><item><link>{}</link></item></channel></rss>", url("docs/item")),
    );
    scene.site.put("docs/", "<link rel=alternate type=application/atom+xml href=atom><a href=news></a><a href=llms.txt></a>");
    "mapped guide.md post item later"
        .split(' ')
        .for_each(|name| scene.page(&format!("docs/{name}"), name, ""));
    let found =
        scene.try_track("docs/", &["--wait", "--max-files=6", "--every=1s"]).await.ok().json();

    assert_eq!(joined(&found["signals"]), "sitemap; feed; llms.txt; links");
    assert_eq!(scene.documents().await, "docs/ docs/guide.md docs/item docs/mapped docs/post");
    assert_eq!(scene.requests("outside"), 0);
    scene.file("docs/atom", "application/atom+xml", &atom("later"));
    scene.says("docs/later", "later").await;
}

#[tokio::test]
async fn a_sitemap_is_found_outside_the_prefix_or_where_the_operator_says() {
    for (place, flags) in
        [("sitemap.xml", &[][..]), ("sitemap_index.xml", &[]), ("odd/map", &["--sitemap=/odd/map"])]
    {
        let scene = Scene::start().await;
        scene.page("docs/a", "a", "");
        scene.sitemap(place, &[("docs/a", OLD)]);
        // The prefix itself has no page.
        scene.try_track("docs/", &[&["--wait"], flags].concat()).await.ok();
        assert_eq!(scene.documents().await, "docs/a", "{place}");
    }
}

#[tokio::test]
async fn a_sitemap_on_another_host_is_read_and_one_on_a_dead_host_holds_nothing_up() {
    let (scene, bucket) = (Scene::start().await, Site::start().await);
    let dead = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    scene.site.put("robots.txt", format!("Sitemap: http://{dead}/sitemap.xml\n"));
    scene.redirect("sitemap.xml", 302, &bucket.url("map"));
    bucket.put("map", sitemap(&scene.site.url(""), &unlinked(&scene, 2, OLD)));
    let found = scene.track(&[]).await;
    assert_eq!(scene.documents().await, "/ p0 p1");
    assert!(joined(&found["problems"]).contains(&dead.to_string()), "{found}");
}

#[tokio::test]
async fn pages_without_useful_dates_are_rechecked_by_the_period_and_not_at_each_poll() {
    for is_now in [false, true] {
        let scene = Scene::start().await;
        let (paths, root) = (unlinked(&scene, 30, ""), scene.site.url(""));
        scene.site.otherwise(move |path| {
            let now = if is_now { jiff::Timestamp::now().to_string() } else { String::new() };
            let entries = Vec::from_iter(paths.iter().map(|(path, _)| (path, &*now)));
            (path == "sitemap.xml").then(|| Page::html(sitemap(&root, &entries)))
        });
        scene.track(POLLS).await;
        scene.asked("sitemap.xml", 4).await;
        assert!(scene.requests("p") <= 33, "{:?}", scene.site.requests());
        assert_eq!(
            joined(&scene.listed().await["problems"]).contains("change at every poll"),
            is_now
        );

        scene.page("p7", "edited", "");
        scene.track(RECHECKS).await;
        scene.says("p7", "edited").await;
    }
}

#[tokio::test]
async fn when_all_dates_change_a_trial_decides_whether_all_pages_are_fetched() {
    let scene = Scene::start().await;
    scene.sitemap("sitemap.xml", &unlinked(&scene, 20, "2026-01-01T10:00:00Z"));
    scene.track(POLLS).await;
    scene.sitemap("sitemap.xml", &unlinked(&scene, 20, OLD));
    scene.asked("sitemap.xml", 3).await;
    assert_eq!(scene.requests("p"), 23);

    let entries = unlinked(&scene, 20, NEW);
    entries.iter().for_each(|(path, _)| scene.page(path, "edited", ""));
    scene.sitemap("sitemap.xml", &entries);
    for (path, _) in &entries {
        scene.says(path, "edited").await;
    }
}

#[tokio::test]
async fn a_sample_is_rechecked_and_dates_that_it_shows_to_lie_are_no_longer_trusted() {
    let scene = Scene::start().await;
    let entries = unlinked(&scene, 60, OLD);
    scene.sitemap("sitemap.xml", &entries);
    scene.track(RECHECKS).await;
    scene.asked("", 3).await;
    let (sampled, rounds) = (scene.requests("p") - 60, scene.site.visits("").len());
    assert!((1..=8 * (rounds + 1)).contains(&sampled), "{sampled} in {rounds} rounds");
    assert_eq!(joined(&scene.listed().await["problems"]), "");

    entries.iter().for_each(|(path, _)| scene.page(path, "edited", ""));
    until("the dates are distrusted", async || {
        joined(&scene.listed().await["problems"]).contains("missed an edit")
    })
    .await;
    for (path, _) in &entries {
        scene.says(path, "edited").await;
    }
}

#[tokio::test]
async fn a_sitemap_that_is_empty_missing_or_cut_off_for_a_while_removes_nothing() {
    let scene = Scene::start().await;
    let entries = unlinked(&scene, 10, OLD);
    scene.sitemap("sitemap.xml", &entries);
    scene.track(RECHECKS).await;
    let cut = sitemap(&scene.site.url(""), &entries)[..200].to_owned();
    for (number, mishap) in
        [Page::html("<urlset/>"), Page::status(404), Page::status(500), Page::html(cut)]
            .into_iter()
            .enumerate()
    {
        scene.site.serve("sitemap.xml", [mishap]);
        scene.asked("sitemap.xml", 2).await;
        scene.page("p9", &format!("edit {number}"), "");
        scene.says("p9", &format!("edit {number}")).await;
        assert!(joined(&scene.listed().await["problems"]).contains("sitemap.xml cannot be read"));
    }
    scene.sitemap("sitemap.xml", &entries);
    until("it is read again", async || joined(&scene.listed().await["problems"]).is_empty()).await;
    assert_eq!(scene.removals().await, 0);
}

#[tokio::test]
async fn a_long_sitemap_is_taken_in_parts_and_only_as_many_pages_as_allowed_are_fetched() {
    let scene = Scene::start().await;
    let entries = Vec::from_iter(numbered(2500).into_iter().map(|path| (path, OLD)));
    scene.sitemap("sitemap.xml", &entries);
    scene
        .site
        .otherwise(|path| (path.is_empty() || path.starts_with('p')).then(|| Page::html(path)));
    let found = scene.track(&["--max-files=40"]).await;
    assert_eq!((&found["pages"], scene.requests("p")), (&40.into(), 39));
    assert!(joined(&found["problems"]).contains("--max-files"), "{found}");

    let found = scene.track(&["--max-files=2,501"]).await;
    assert_eq!((&found["pages"], scene.requests("p")), (&2501.into(), 2500));
    assert_eq!(joined(&found["problems"]), "");
}
