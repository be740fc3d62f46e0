//! What sites do that their links alone would not show.

use super::*;

#[tokio::test]
async fn a_site_without_a_sitemap_is_found_by_its_links_and_kept_right() {
    let scene = Scene::start().await;
    scene.page("", "home", "a b c d old gone broken");
    "a b c d old gone".split(' ').for_each(|path| scene.page(path, path, "a"));
    let found = scene.track(RECHECKS).await;
    assert_eq!((&found["pages"], joined(&found["signals"])), (&7.into(), "links".into()));
    assert!(joined(&found["notes"]).contains("/broken (the site answered 404"), "{found}");

    scene.page("a", "edited", "fresh");
    scene.page("fresh", "fresh", "");
    scene.page("new", "old", "");
    scene.redirect("old", 301, "/new");
    scene.site.remove("gone");
    scene.page("broken", "mended", "");

    scene.has("/ a b broken c d fresh new").await;
    scene.says("a", "edited").await;
    assert!(
        scene.site.visits("b").iter().skip(1).all(|it| it.headers.contains_key("if-none-match"))
    );
    scene.is_sound().await;
}

#[tokio::test]
async fn a_first_visit_asks_for_each_url_once_however_its_links_spell_it() {
    let scene = Scene::start().await;
    let links = "<base href=/deep/><a href=a#top></a><a href='a?utm_source=x'></a><a href='/deep/a?PHPSESSID=1f'></a>
        <a href='b?y=2&x=1'></a><a href='b?x=1&amp;y=2&sid=8f3a'></a><a href=/index.html></a><a href=nothing></a>";
    scene.site.put("", links);
    scene.page("deep/a", "a", "1 2 3 4 5");
    "deep/b?y=2&x=1 1 2 3 4".split(' ').for_each(|path| scene.page(path, path, "deep/nothing 5"));
    scene.track(&[]).await;

    assert_eq!(scene.documents().await, "/ 1 2 3 4 deep/a deep/b?y=2&x=1");
    let requests = scene.site.requests();
    assert_eq!(BTreeSet::from_iter(&requests).len(), requests.len(), "{requests:?}");
    assert_eq!(scene.site.visits("robots.txt").len(), 1);
}

#[tokio::test]
async fn an_index_page_is_stored_where_its_folder_has_none() {
    let scene = Scene::start().await;
    scene.page("", "home", "a/ a/index.html");
    scene.page("a/index.html", "a", "");
    scene.track(&[]).await;
    assert_eq!(scene.documents().await, "/ a/index.html");
}

#[tokio::test]
async fn traps_are_cut_off_and_reported_and_the_real_pages_are_fetched() {
    let scene = Scene::start().await;
    scene.page("", "home", "calendar/2026/12 shop loop/ real/0");
    (0..150).for_each(|n| scene.page(&format!("real/{n}"), "real", &format!("real/{}", n + 1)));
    scene.site.otherwise(|path| {
        let links = match path.split(['/', '?']).collect::<Vec<_>>()[..] {
            ["calendar", year, month, ..] => {
                let month = year.parse::<u32>().ok()? * 12 + month.parse::<u32>().ok()? - 1;
                let url = |month: u32| format!("/calendar/{}/{}", month / 12, month % 12 + 1);
                let days = (1..=28).map(|day| format!("{}/{day}", url(month)));
                days.chain([url(month - 1), url(month + 1)]).collect()
            }
            ["shop"] => vec!["?colour=0".into()],
            ["shop", query] => (0..4).map(|n| format!("?{query}&f{}={n}", query.len())).collect(),
            ["loop", ..] => vec!["a/".into(), "b/".into(), "c/".into()],
            _ => return None,
        };
        Some(Page::html(String::from_iter(links.iter().map(|it| format!("<a href='{it}'>go</a>")))))
    });
    let found = scene.track(&[]).await;

    assert_eq!(scene.documents().await.matches("real/").count(), 150);
    for trap in ["calendar", "shop", "loop"] {
        assert!((50..350).contains(&scene.requests(trap)), "{trap}: {}", scene.requests(trap));
    }
    for kind in ["calendar", "filter parameters", "repeats itself"] {
        assert!(joined(&found["problems"]).contains(kind), "{found}");
    }
}

#[tokio::test]
async fn what_must_not_be_followed_is_not() {
    let (scene, other) = (Scene::start().await, Site::start().await);
    let links = format!(
        "<a href=1 rel=nofollow></a><a href=tag></a><a href=header></a><a href={}></a><a href=../outside></a>",
        other.url("docs/")
    );
    scene.site.put("docs/", links);
    scene.site.put("docs/tag", "<meta name=robots content=nofollow><a href=2></a>");
    scene
        .site
        .serve("docs/header", [Page::html("<a href=3></a>").header("x-robots-tag", "nofollow")]);
    scene.try_track("docs/", &["--wait"]).await.ok();

    assert_eq!(scene.documents().await, "docs/ docs/header docs/tag");
    let followed = ["docs/1", "docs/2", "docs/3", "outside"].map(|path| scene.requests(path));
    assert_eq!((followed, other.visits("robots.txt").len()), ([0; 4], 0));
}

#[tokio::test]
async fn the_page_that_another_names_in_its_place_is_the_document() {
    let scene = Scene::start().await;
    let canonical = |path: &str, to: &str, rest: &str| {
        scene.file(path, "text/html", &format!("<link rel=canonical href='{to}'>{rest}"));
    };
    scene.page("", "home", "print refresh temporary list?page=2 foreign later");
    canonical("print", "/article", "");
    canonical("list?page=2", "/list", "<a href=/item></a>");
    canonical("foreign", "http://elsewhere.invalid/", "");
    scene.site.put("refresh", "<meta http-equiv=refresh content='0; url=/target'>");
    scene.redirect("temporary", 302, "/target");
    "article list item target later".split(' ').for_each(|path| scene.page(path, path, ""));
    scene.track(RECHECKS).await;
    assert_eq!(scene.documents().await, "/ article foreign item later list target");
    assert_eq!(scene.removals().await, 0);

    canonical("later", "/article", "");
    scene.has("/ article foreign item list target").await;
}

#[tokio::test]
async fn a_page_whose_canonical_url_cannot_be_had_is_not_lost() {
    let scene = Scene::start().await;
    scene.page("", "home", "dead one back x/");
    for (path, to) in [
        ("dead", "missing"),
        ("one", "two"),
        ("two", "one"),
        ("back", "front"),
        ("x/index.html", "x/"),
    ] {
        scene.site.put(path, format!("<link rel=canonical href=/{to}>text"));
    }
    scene.redirect("front", 301, "/back");
    scene.redirect("x/", 301, "/x/index.html");
    scene.track(&[]).await;
    assert_eq!(
        scene.documents().await.replace("two", "one").split(' ').collect::<BTreeSet<_>>(),
        ["/", "back", "dead", "one", "x/index.html"].into()
    );
    assert_eq!(scene.cache.documents().await.len(), 5);
}

#[tokio::test]
async fn a_site_that_answers_for_any_url_still_has_pages_that_are_gone() {
    let answers: [fn(&str) -> Page; 4] = [
        |path| Page::html(format!("<title>Shop</title><p>Sorry, there is no /{path} here.")),
        |_| Page::status(302).header("location", "/"),
        |path| Page::status(301).header("location", &format!("/sorry?from={path}")),
        |_| {
            Page::html(
                "<p>home</p><a href='/a'></a><a href='/b'></a><a href='/c'></a><a href='/d'></a><a href='/e'></a><a href='/typo'></a>",
            )
        },
    ];
    for answer in answers {
        let scene = Scene::start().await;
        scene.pages("a b c d e typo");
        scene.site.remove("typo");
        scene.site.otherwise(move |path| {
            Some(if path.starts_with("sorry") { Page::html("sorry") } else { answer(path) })
        });
        let found = scene.track(RECHECKS).await;
        assert_eq!(scene.documents().await, "/ a b c d e");
        assert!(joined(&found["notes"]).contains("for a missing page"), "{found}");

        scene.site.remove("c");
        scene.has("/ a b d e").await;
    }
}

#[tokio::test]
async fn a_site_that_refuses_what_it_lacks_is_not_paused_for_that() {
    let scene = Scene::with(&["queue.retry_first=1h", "queue.retry_max=1h"]).await;
    scene.page("", "home", "1 2 3 4 a");
    scene.page("a", "a", "b");
    scene.page("b", "b", "");
    scene.site.otherwise(|_| Some(Page::status(403)));
    let found = scene.try_track("", &["--wait"]).await;
    assert_eq!((found.status, &found.json()["failed"]), (3, &4.into()), "{found:?}");
    assert_eq!(scene.documents().await, "/ a b");
}

#[tokio::test]
async fn pages_that_are_empty_without_javascript_are_pointed_out() {
    let scene = Scene::start().await;
    scene.site.otherwise(|_| {
        Some(Page::html("<title>App</title><div id=root></div><script src=/app.js></script>"))
    });
    for flags in [&[][..], &["--wait"]] {
        let found = scene.try_track("", flags).await.ok().json();
        assert!(joined(&found["problems"]).contains("empty without JavaScript"), "{found}");
    }
}

#[tokio::test]
async fn assets_are_fetched_only_if_asked_for() {
    let scene = Scene::start().await;
    scene.site.put("", "<link rel=stylesheet href=s.css><img src=i.png><a href=photo></a><a href=big.png></a><a href=a.pdf></a>");
    scene.file("s.css", "text/css", "a { b: url(f.woff2) }");
    scene.file("a.pdf", "application/pdf", "%PDF-");
    ["i.png", "big.png", "photo", "f.woff2"]
        .iter()
        .for_each(|path| scene.file(path, "image/png", path));
    scene.track(&[]).await;
    assert_eq!((scene.documents().await, scene.requests("big.png")), ("/ a.pdf".into(), 0));

    scene.track(&["--assets"]).await;
    assert_eq!(scene.documents().await, "/ a.pdf big.png f.woff2 i.png photo s.css");
}

#[tokio::test]
async fn links_and_lists_that_name_the_other_scheme_are_followed_in_the_sites_own() {
    let scene = Scene::start().await;
    let secure = scene.site.url("").replace("http:", "https:");
    scene.site.put("robots.txt", format!("Sitemap: {secure}map\n"));
    scene.site.put("map", sitemap(&secure, &[("b", "")]));
    for path in ["", "a", "b"] {
        scene
            .site
            .put(path, format!("<link rel=canonical href={secure}{path}><a href={secure}a></a>"));
    }
    assert_eq!(joined(&scene.track(&[]).await["problems"]), "");
    assert_eq!((&*scene.documents().await, scene.requests("a")), ("/ a b", 1));
}

#[tokio::test]
async fn a_trap_of_an_unknown_kind_leaves_room_for_the_real_pages_and_is_named() {
    let scene = Scene::start().await;
    scene.page("", "home", "maze/0 real/0");
    (0..12).for_each(|n| scene.page(&format!("real/{n}"), "real", &format!("real/{}", n + 1)));
    scene.site.otherwise(|path| {
        let hash = Sha256::of(path.strip_prefix("maze/")?.as_bytes()).to_string();
        Some(Page::html(String::from_iter(
            (0..16).map(|at| format!("<a href=m{}></a>", &hash[at..at + 9])),
        )))
    });
    let found = scene.track(&["--max-files=400"]).await;
    assert_eq!(
        (&found["pages"], scene.documents().await.matches("real/").count()),
        (&400.into(), 12)
    );
    assert!(joined(&found["problems"]).contains("/maze/"), "{found}");
}

#[tokio::test]
async fn a_template_that_names_the_home_page_as_canonical_everywhere_loses_no_page() {
    let scene = Scene::start().await;
    scene.page("", "home", "a b c d ?from=menu");
    for path in ["a", "b", "c", "d", "?from=menu"] {
        scene.site.put(path, format!("<link rel=canonical href=/><p>{path}"));
    }
    scene.track(&[]).await;
    assert_eq!(scene.documents().await, "/ a b c d");
}
