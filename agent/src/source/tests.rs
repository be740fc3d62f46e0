//! The listings that lists and folders give. `lcc-lists` tests the syntax of each format.

use std::{fs, os::unix::fs::symlink, path::Path};

use lcc_lists::List;
use lcc_model::{Md5, WebUrl};
use parking_lot::Mutex;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::{folder, listing_builder::ListingBuilder};
use crate::rules::{Rules, as_path, is_hidden};
use crate::{Event, RuleSettings, ledger::Ledger, listing::Listing};

const SITE: &str = "http://a.example/";

fn rules(settings: &RuleSettings) -> Rules {
    Rules::new(SITE.parse().ok(), settings).unwrap()
}

struct Read {
    listing: Listing,
    warnings: Vec<String>,
}

fn read(bytes: impl AsRef<[u8]>, parse: impl FnOnce(&List, &mut ListingBuilder)) -> Read {
    let (rules, warnings) = (rules(&RuleSettings::default()), Mutex::new(Vec::new()));
    let observer = |event: Event<'_>| {
        if let Event::Warning(warning) = event {
            warnings.lock().push(warning);
        }
    };
    let mut builder = ListingBuilder::new(&rules, &observer);
    parse(&List::read("list".into(), bytes.as_ref(), 1 << 20).unwrap(), &mut builder);
    Read { listing: builder.finish(), warnings: warnings.into_inner() }
}

fn sitemap(bytes: impl AsRef<[u8]>) -> Read {
    read(bytes, |list, builder| {
        builder.add_sitemap(list);
    })
}

fn paths(listing: &Listing) -> Vec<&str> {
    listing.items.iter().map(|item| item.key.as_str().trim_start_matches(SITE)).collect()
}

fn urlset(entries: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<urlset>\n{entries}\n</urlset>\n")
}

#[test]
fn a_date_alone_never_hides_a_second_edit() {
    let item = |lastmod: &str| {
        let entry = format!("<url><lastmod>{lastmod}</lastmod><loc>{SITE}</loc></url>");
        sitemap(urlset(&entry)).listing.items.remove(0)
    };
    for time in ["2020-01-02T03:04:05Z", "2020-01-02T03:04:05", "2020-01-02 04:04:05+01:00"] {
        assert_eq!(item(time).entry().mtime.as_deref(), Some("2020-01-02T03:04:05Z"));
        assert!(item(time).content.is_same(&item(time).content));
    }
    let today = jiff::Timestamp::now().strftime("%F").to_string();
    for vague in [&today, &format!("{today}T00:00:00+02:00"), "2020", "20200102", "soon", ""] {
        assert_eq!(item(vague).mtime, None);
        assert!(!item(vague).content.is_same(&item(vague).content), "{vague}");
    }
    assert!(item("2020-01-02").content.is_same(&item("2020-01-02").content));
}

#[test]
fn neither_a_feed_nor_an_error_page_gives_a_complete_listing() {
    let rss = sitemap("<rss><channel><link>/</link><item><link>/a</link></item></channel></rss>");
    let atom = sitemap("<feed><entry><link rel='edit' href='/e'/><link href='/a'/></entry></feed>");
    for Read { listing, warnings } in [rss, atom] {
        assert_eq!((paths(&listing), listing.is_complete(), warnings.len()), (vec!["a"], false, 0));
    }
    for page in ["<html><p>Sorry</html>", "Service unavailable", ""] {
        assert!(!sitemap(page).listing.is_complete());
    }
}

#[test]
fn an_unusable_entry_is_reported_with_its_line_and_the_rest_is_kept() {
    let xml = urlset("<url><loc>ftp://x/</loc></url>\n<url><loc>/a</loc></url>");
    let text = b"http://a.example/a\n\nhttp://a.example/\xe9\n";
    for Read { listing, warnings } in [sitemap(xml), sitemap(text)] {
        assert_eq!(paths(&listing), ["a"]);
        assert!(
            matches!(&warnings[..], [only] if only.starts_with("list, line 3: ")),
            "{warnings:?}"
        );
    }
}

#[test]
fn a_manifest_may_be_typed_or_come_from_git() {
    let text = "ADD a b.html\nCHG ./x/index.html\nCHP p\nCHMOD q\nNOC r\nmodify gone\nDELETE gone\n\
        R100\told\t\"caf\\303\\251 \\\"\"\nC75\tkept\tcopy\nM\t.git/x\nADD ../out\nMOVE a\n";
    let Read { listing, warnings } = read(text, |list, builder| builder.add_manifest(list));
    assert_eq!(paths(&listing), ["a%20b.html", "caf%C3%A9%20%22", "copy", "x/"]);
    let removed: Vec<_> = listing.removed.iter().map(|key| key.url()).collect();
    assert_eq!(removed, ["http://a.example/gone", "http://a.example/old"]);
    assert!(warnings[0].contains("line 11") && warnings[1].contains("line 12"));
    assert!(!listing.is_complete());
}

#[test]
fn a_drp_index_nests_its_paths_under_its_base() {
    let text = "<?XML VERSION=\"1.0\" RMD=\"NONE\"?><index base='/v1'><dir path='a/b'>\
        <file path='c d' size='3' id='urn:sha:x, urn:md5:kAFQmDzST7DWlj99KOF/cg=='/></dir>\
        <file path='e'/></index>";
    let Read { listing, .. } = read(text, |list, builder| builder.add_drp_index(list, None));
    assert_eq!(paths(&listing), ["v1/a/b/c%20d", "v1/e"]);
    assert_eq!(
        (listing.items[0].content.md5, listing.items[0].len),
        (Some(Md5::of(b"abc")), Some(3))
    );
    assert!(listing.is_complete());
}

fn site(files: &[&[u8]]) -> tempfile::TempDir {
    let dir = tempfile::tempdir().unwrap();
    for file in files {
        let path = dir.path().join(as_path(file));
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, file).unwrap();
    }
    dir
}

fn scan(dir: &Path, settings: &RuleSettings) -> Listing {
    folder::scan(dir, &rules(settings), &Ledger::default(), &|_| {}).unwrap()
}

#[test]
fn odd_names_are_encoded_and_hidden_files_and_stray_links_are_skipped() {
    let dir =
        site(&[b"a #?%&.html", b"x/index.html", b"\xe9/\xc3\xa9", b".git/a", b"x/.b", b"y/c"]);
    let outside = site(&[b"private"]);
    for (target, link) in [
        (outside.path(), "out"),
        (".git/a".as_ref(), "hidden"),
        ("nowhere".as_ref(), "dangling"),
        ("..".as_ref(), "x/up"),
        ("../y".as_ref(), "x/y"),
        ("../x".as_ref(), "y/x"),
    ] {
        symlink(target, dir.path().join(link)).unwrap();
    }
    let listing = scan(dir.path(), &RuleSettings::default());
    assert_eq!(
        paths(&listing),
        ["%E9/%C3%A9", "a%20%23%3F%25&.html", "x/", "x/y/c", "y/c", "y/x/"]
    );
    assert!(listing.is_complete());
}

#[test]
fn rules_pick_files_name_them_and_join_views() {
    let names = "a.html a.md b.html b lone.md index.htm index.html d/index.htm d/x.png old/c.html";
    let dir = site(&names.split(' ').map(str::as_bytes).collect::<Vec<_>>());
    let list = |text: &str| text.split(' ').map(String::from).collect();
    let settings = RuleSettings {
        include: list("*.htm* *.md /b"),
        exclude: list("old/"),
        index: list("index.html index.htm"),
        drop_extension: list("html"),
        view: list(".md"),
    };
    let listing = scan(dir.path(), &settings);
    let expected = [
        " text/html",
        "a text/html",
        "a text/markdown",
        "b",
        "b.html text/html",
        "d/ text/html",
        "index.htm text/html",
        "lone.md",
    ];
    assert_eq!(paths(&listing), expected);
    assert_eq!(listing.items[2].fetch.as_deref(), Some("http://a.example/a.md"));
}

#[test]
fn a_pattern_with_a_bang_takes_back_what_earlier_ones_matched() {
    let dir = site(&[b"a.html", b"b.html", b"c.png", b"d/b.html", b"d/e.png"]);
    let list = |text: &str| text.split_whitespace().map(String::from).collect();
    for (include, exclude, expected) in [
        ("", "*.html !b.html", "b.html c.png d/b.html d/e.png"),
        ("", "!b.html *.html", "c.png d/e.png"),
        ("", "d/ !b.html", "a.html b.html c.png"),
        ("", "* !*/ !*.png", "c.png d/e.png"),
        ("d/ !*.png", "", "d/b.html"),
    ] {
        let settings =
            RuleSettings { include: list(include), exclude: list(exclude), ..Default::default() };
        assert_eq!(paths(&scan(dir.path(), &settings)).join(" "), expected, "{exclude}");
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(4),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_file_name_gives_a_normal_url_that_decodes_to_it(name in vec(any::<u8>(), 1..20)) {
        prop_assume!(!is_hidden(&name));
        let url = rules(&RuleSettings::default()).url(&name);
        prop_assert_eq!(url.parse::<WebUrl>().unwrap().to_string(), url.as_str());
        let decoded: Vec<u8> = percent_encoding::percent_decode_str(&url[SITE.len()..]).collect();
        prop_assert_eq!(decoded, name);
    }

    #[test]
    fn garbage_gives_only_valid_urls(
        text in "(<urlset>|<index>|<file path=|</?url>|</?loc>|<!\\[CDATA\\[|R1\t|[<>/&;\"\\\\\t\n3é]){0,16}",
    ) {
        let drp = read(&text, |list, builder| builder.add_drp_index(list, None));
        for read in [sitemap(&text), read(&text, |list, builder| builder.add_manifest(list)), drp] {
            prop_assert!(read.listing.items.iter().all(|item| item.key.url().parse::<WebUrl>().is_ok()));
        }
    }
}
