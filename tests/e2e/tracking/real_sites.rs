//! Three real sites, each compared with what `wget -r` finds, before and after it changes. Their
//! pages link to outside hosts, so each test runs where there is only loopback.

use std::{fs, path::Path};

use tokio::process::Command;

use super::*;

/// A cache that tracks a real site.
struct Tracking {
    cache: Cache,
    root: String,
    /// A page that only the sitemap names, which wget has to be told of.
    unlinked: Option<String>,
}

impl Tracking {
    async fn start(root: String, signals: &str, unlinked: Option<String>) -> Self {
        let cache = Cache::start(&["text.extract=false"]).await;
        let flags = ["--wait", "--json", "--delay=0s", "--every=1s", "--recheck=5s"];
        let found = cache.command(&[&["track", &root], &flags[..]].concat()).await.ok().json();
        assert_eq!((&*joined(&found["signals"]), &*joined(&found["problems"])), (signals, ""));
        let tracking = Self { cache, root, unlinked };
        assert_eq!(tracking.pages().await, tracking.crawl().await);
        tracking
    }

    fn name_of(&self, url: &str) -> String {
        url.trim_start_matches(&self.root).trim_end_matches("index.html").into()
    }

    /// The cache's documents. None is there under two names.
    async fn pages(&self) -> BTreeSet<String> {
        let documents = self.cache.documents().await;
        let names = BTreeSet::from_iter(documents.iter().map(|it| self.name_of(it.url.as_str())));
        assert_eq!(names.len(), documents.len());
        names
    }

    /// The pages and files that wget finds by the site's links, without assets, feeds and the
    /// interfaces for programs.
    async fn crawl(&self) -> BTreeSet<String> {
        let no_pages =
            r"\.(css|js|png|svg|ico|woff2?|xml)(\?|$)|/feed/|wp-json|xmlrpc\.php|replytocom";
        let mut wget = Command::new("wget");
        wget.args([
            "--no-config",
            "-r",
            "-l",
            "inf",
            "-np",
            "-nv",
            "--delete-after",
            "--reject-regex",
            no_pages,
        ]);
        let log =
            Output::of(wget.arg(&self.root).args(&self.unlinked).current_dir(self.cache.path("")))
                .await
                .stderr;
        let urls = log.lines().filter_map(|line| line.split_once(" URL:")?.1.split(' ').next());
        let pages =
            BTreeSet::from_iter(urls.map(|url| self.name_of(url)).filter(|it| it != "robots.txt"));
        assert!(pages.len() > 3, "{log}");
        pages
    }

    /// Waits until the cache has what wget finds now, and a page has this text.
    async fn follows(&self, path: &str, text: &str) -> BTreeSet<String> {
        let expected = self.crawl().await;
        let url = format!("/v1/document?url={}", percent(&format!("{}{path}", self.root)));
        until("the edit is stored", async || {
            self.cache.get(&url).await.text().await.unwrap().contains(text)
        })
        .await;
        until(&format!("the cache has {expected:?}"), async || self.pages().await == expected)
            .await;
        self.cache.command(&["check"]).await.ok();
        expected
    }
}

fn replace_in(file: &Path, old: &str, new: &str) {
    let text = fs::read_to_string(file).unwrap();
    assert!(text.contains(old), "{}", file.display());
    fs::write(file, text.replace(old, new)).unwrap();
}

#[tokio::test]
#[ignore = "needs the Python manual, nginx, wget and network namespaces"]
async fn the_python_manual_is_followed_by_its_links() {
    if !go_offline("tracking::real_sites::the_python_manual_is_followed_by_its_links").await {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let site = folder.path().join("html");
    // Its links to scripts of other packages may lead nowhere, which fails the copy of only those.
    let copy = "cp -rLp /usr/share/doc/python3.*[0-9]/html \"$0\"";
    Output::of(Command::new("sh").args(["-c", copy]).arg(&site)).await;
    let nginx = Nginx::start(&site, "").await;
    let tracking = Tracking::start(nginx.url(""), "links", None).await;
    assert!(tracking.pages().await.len() > 500);

    replace_in(
        &site.join("library/json.html"),
        "</h1>",
        "</h1><a href=new.html>Edited</a><a href=../info.html></a>",
    );
    fs::write(site.join("library/new.html"), "<p>New").unwrap();
    fs::rename(site.join("about.html"), site.join("info.html")).unwrap();
    fs::remove_file(site.join("library/turtle.html")).unwrap();
    let pages = tracking.follows("library/json.html", "Edited").await;
    let has = ["library/new.html", "info.html", "about.html", "library/turtle.html"]
        .map(|it| pages.contains(it));
    assert_eq!(has, [true, true, false, false]);
}

#[tokio::test]
#[ignore = "needs MkDocs, nginx, wget and network namespaces"]
async fn a_mkdocs_site_is_followed_although_its_dates_stay_the_same() {
    if !go_offline(
        "tracking::real_sites::a_mkdocs_site_is_followed_although_its_dates_stay_the_same",
    )
    .await
    {
        return;
    }
    let folder = tempfile::tempdir().unwrap();
    let (source, site) = (folder.path().join("docs"), folder.path().join("site"));
    fs::create_dir(&source).unwrap();
    let nginx = Nginx::start(&site, "").await;
    fs::write(
        folder.path().join("mkdocs.yml"),
        format!("site_name: Harbour\nsite_url: {}\n", nginx.url("")),
    )
    .unwrap();
    for name in ["index", "fees", "tides", "berths", "fuel", "rules", "weather"] {
        fs::write(source.join(name).with_extension("md"), format!("# {name}\n\nIt costs 1000.\n"))
            .unwrap();
    }
    let build = async || {
        Output::of(Command::new("mkdocs").args(["build", "--quiet"]).current_dir(folder.path()))
            .await
            .ok()
    };
    build().await;
    let tracking = Tracking::start(nginx.url(""), "sitemap; links", None).await;

    replace_in(&source.join("fees.md"), "1000", "1100");
    fs::write(source.join("crane.md"), "# Crane\n").unwrap();
    fs::rename(source.join("tides.md"), source.join("tables.md")).unwrap();
    fs::remove_file(source.join("fuel.md")).unwrap();
    build().await;
    let pages = tracking.follows("fees/", "1100").await;
    assert_eq!(
        Vec::from_iter(pages),
        ["", "berths/", "crane/", "fees/", "rules/", "tables/", "weather/"]
    );
}

#[tokio::test]
#[ignore = "needs WordPress, PHP, MariaDB, wget and network namespaces"]
async fn wordpress_is_followed_with_its_attached_pdf() {
    if !go_offline("tracking::real_sites::wordpress_is_followed_with_its_attached_pdf").await {
        return;
    }
    let blog = WordPress::start().await;
    blog.run(
        "$pdf = wp_upload_bits('fees.pdf', null, '%PDF-1.4');
        wp_insert_attachment(['post_title' => 'Table', 'post_mime_type' => 'application/pdf'], $pdf['file']);
        foreach (['fees', 'tides', 'fuel', 'berths'] as $name) {
            $link = $name == 'fees' ? \"<a href='$pdf[url]'>Table</a>\" : '';
            wp_insert_post(['post_title' => $name, 'post_content' => \"It costs 1000. $link\",
                'post_status' => 'publish', 'post_author' => 1]);
        }",
    )
    .await;
    let tracking =
        Tracking::start(blog.url(), "sitemap; feed; links", Some(blog.url() + "sample-page/"))
            .await;
    assert!(tracking.pages().await.iter().any(|page| page.ends_with("/fees.pdf")));

    blog.run(
        "$find = fn($name) => get_page_by_path($name, OBJECT, 'post');
        wp_update_post(['ID' => $find('fees')->ID, 'post_content' => str_replace('1000', '1100', $find('fees')->post_content)]);
        wp_insert_post(['post_title' => 'crane', 'post_content' => 'New', 'post_status' => 'publish', 'post_author' => 1]);
        wp_update_post(['ID' => $find('tides')->ID, 'post_name' => 'tables']);
        wp_delete_post($find('fuel')->ID, true);",
    )
    .await;
    let pages = tracking.follows("fees/", "1100").await;
    assert_eq!(
        ["crane/", "tables/", "tides/", "fuel/"].map(|it| pages.contains(it)),
        [true, true, false, false]
    );
}
