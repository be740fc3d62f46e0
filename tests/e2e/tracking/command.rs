//! `lcc track` and `lcc serve --track`, and their users' mistakes.

use super::*;

#[tokio::test]
async fn serve_tracks_a_site_whose_markdown_can_then_be_pulled() {
    let site = Site::start().await;
    site.put("", "<h1>Harbour</h1><a href=fees>Fees</a>");
    site.put("fees", "<h1>Fees</h1><p>A berth costs 1000 a year.");
    let cache = Cache::start(&["track.delay=0s", &format!("--track={}", site.url(""))]).await;
    let mut scene = Scene { cache, site };
    until("the first visit is logged", async || scene.cache.process.log().contains("documents=2"))
        .await;
    scene.cache.extracted().await;
    let folder = scene.cache.path("pages");
    Output::of(scene.cache.reader(&["pull", "--as", "markdown"]).arg(&folder)).await.ok();
    let files = walkdir::WalkDir::new(&folder).into_iter().flatten();
    assert!(
        files
            .filter_map(|it| std::fs::read_to_string(it.path()).ok())
            .any(|it| it.contains("# Fees"))
    );

    let requests = scene.site.requests();
    scene.cache.kill_and_restart().await;
    until("it is logged again", async || scene.cache.process.log().contains("documents=2")).await;
    assert_eq!((scene.cache.status().await.providers, scene.site.requests()), (1, requests));
}

#[tokio::test]
async fn the_list_shows_each_site_and_stop_keeps_its_documents_unless_told_otherwise() {
    let scene = Scene::start().await;
    scene.pages("a b");
    let said =
        scene.cache.command(&["track", &scene.site.url("index.html"), "--wait"]).await.ok().stdout;
    assert!(
        said.contains("3 documents") && said.contains("signals") && said.contains("links"),
        "{said}"
    );
    let row = scene.listed().await;
    let time = |name: &str| row[name].as_str().unwrap().parse::<jiff::Timestamp>().unwrap();
    assert_eq!(time("next_poll").duration_since(time("last_poll")).as_mins(), 15);
    assert_eq!(
        (&row["pages"], &row["requests_last_day"]),
        (&3.into(), &scene.site.requests().len().into())
    );
    let table = scene.cache.command(&["track", "list"]).await.ok().stdout;
    assert!(table.contains("NEXT POLL") && table.contains(&scene.site.url("")), "{table}");

    let id = row["id"].as_str().unwrap();
    scene.track(RECHECKS).await;
    scene.cache.command(&["track", "stop", id]).await.ok();
    let other = Site::start().await;
    other.put("", "other");
    scene.cache.command(&[&["track", &other.url("")], RECHECKS].concat()).await.ok();
    let before = scene.site.requests();
    until("the other site is polled", async || other.visits("").len() > 4).await;
    assert_eq!(
        (scene.site.requests(), &scene.listed().await["state"]),
        (before, &"stopped".into())
    );
    assert_eq!(scene.cache.documents().await.len(), 4);

    scene.site.serve("", [Page::status(503)]);
    assert_eq!(scene.try_track("", &["--wait"]).await.status, 1);
    scene.page("", "home", "a");
    scene.site.remove("b");
    assert_eq!(scene.track(POLLS).await["pages"], 2);
    scene.cache.command(&["track", "stop", &scene.site.url(""), "--remove"]).await.ok();
    until("its documents go", async || scene.cache.documents().await.len() == 1).await;
    scene.is_sound().await;
    assert!(scene.cache.command(&["track", "stop", id]).await.stderr.contains("is not tracked"));
}

#[tokio::test]
async fn a_prefix_that_gives_no_page_is_refused_with_what_to_do_and_can_be_tried_again() {
    let (scene, www) = (Scene::start().await, Site::start().await);
    let refusal = async |url: String| {
        let output = scene.cache.command(&["track", &url]).await;
        assert_eq!((output.status, scene.cache.status().await.providers), (1, 0), "{output:?}");
        output.stderr
    };
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let said = refusal(format!("http://{closed}/")).await;
    assert!(said.contains("cannot connect") && said.contains("check the address"), "{said}");
    assert!(refusal(scene.site.url("docs/")).await.contains("404"));
    scene.redirect("docs/", 301, &www.url("docs/start"));
    assert!(
        refusal(scene.site.url("docs/"))
            .await
            .contains(&format!("lcc track {}\n", www.url("docs/")))
    );
    assert_eq!(www.requests(), [""; 0]);
    scene.site.serve("docs/", [Page::status(500)]);
    assert!(refusal(scene.site.url("docs/")).await.contains("500"));

    www.put("robots.txt", "User-agent: *\nDisallow: /\n");
    www.put("", "home");
    assert!(refusal(www.url("")).await.contains("robots.txt disallows it"));
    assert_eq!(www.requests(), [""; 0]);
    www.remove("robots.txt");
    assert_eq!(
        scene.cache.command(&["track", &www.url(""), "--wait", "--json"]).await.ok().json()["pages"],
        1
    );
}

#[tokio::test]
async fn a_site_without_https_can_be_tracked_right_after_that_has_failed() {
    let scene = Scene::start().await;
    scene.pages("a");
    let refused =
        scene.cache.command(&["track", &scene.site.url("").replace("http:", "https:")]).await;
    assert!(refused.status == 1 && refused.stderr.contains("with http://"), "{refused:?}");
    assert_eq!(scene.track(&[]).await["pages"], 2);
}

#[tokio::test]
async fn the_servers_guard_decides_and_names_the_flag_that_allows_the_site() {
    let mut scene = Scene::start().await;
    scene.pages("a");
    let allowing = scene.cache.arguments.clone();
    scene.cache.arguments.retain(|argument| !argument.starts_with("--allow-net"));
    scene.cache.process.terminate().await;
    scene.cache.restart().await;
    let refused = scene.try_track("", &[]).await;
    assert!(
        refused.status == 1 && refused.stderr.contains("--allow-net 127.0.0.1/32"),
        "{refused:?}"
    );
    assert_eq!(scene.site.visits("robots.txt").len(), 0);

    scene.cache.arguments = allowing;
    scene.cache.process.terminate().await;
    scene.cache.restart().await;
    assert_eq!(scene.track(&[]).await["pages"], 2);
}

#[tokio::test]
async fn without_a_server_the_site_is_remembered_and_nothing_is_requested() {
    let mut scene = Scene::start().await;
    scene.pages("a");
    scene.cache.process.terminate().await;
    assert!(scene.try_track("", &[]).await.ok().stderr.contains("no server is running"));
    assert_eq!(scene.try_track("", &["--wait"]).await.status, 75);
    assert_eq!(scene.site.visits("robots.txt").len(), 0);
    for wrong in [
        "--every=500ms",
        "--recheck=5",
        "--max-files=0",
        "--include=[a",
        "--sitemap=ftp://a/",
        "list",
    ] {
        assert_eq!(scene.try_track("", &[wrong]).await.status, 2, "{wrong}");
    }
    scene.cache.restart().await;
    scene.has("/ a").await;
}

#[tokio::test]
async fn a_page_stands_for_its_folder_and_an_empty_result_is_explained() {
    let scene = Scene::start().await;
    scene.page("docs/intro.html", "intro", "docs/next.html");
    scene.page("docs/next.html", "next", "");
    scene.file("sitemap.xml", "text/xml", &sitemap("http://localhost:1313/", &[("docs/", "")]));
    let found =
        scene.try_track("docs/intro.html", &["--wait", "--include=gide/*"]).await.ok().json();
    assert!(joined(&found["problems"]).contains("check --include"), "{found}");
    assert!(joined(&found["notes"]).contains("sitemap.xml names no page"), "{found}");

    scene.try_track("docs/", &["--wait", "--include=none", "--max-files=none"]).await.ok();
    assert_eq!(scene.documents().await, "docs/intro.html docs/next.html");
}
