use std::{fs, io::Write, os::unix::fs::symlink, path::Path};

use flate2::{Compression, write::GzEncoder};
use lcc_model::{Md5, WebUrl};
use parking_lot::Mutex;
use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

use super::{collector::Collector, loader::List, *};
use crate::{Event, RuleSettings, rules::as_path};

const SITE: &str = "http://a.example/";

fn rules(settings: &RuleSettings) -> Rules {
    Rules::new(SITE.parse().ok(), settings).unwrap()
}

struct Read {
    listing: Listing,
    warnings: Vec<String>,
}

fn read(bytes: impl AsRef<[u8]>, parse: impl FnOnce(&List, &mut Collector)) -> Read {
    let (rules, warnings) = (rules(&RuleSettings::default()), Mutex::new(Vec::new()));
    let observer = |event: Event<'_>| {
        if let Event::Warning(warning) = event {
            warnings.lock().push(warning);
        }
    };
    let mut collector = Collector::new(&rules, &observer);
    parse(&List::read("list".into(), bytes.as_ref(), 1 << 20).unwrap(), &mut collector);
    Read { listing: collector.listing.finish(), warnings: warnings.into_inner() }
}

fn sitemap(bytes: impl AsRef<[u8]>) -> Read {
    read(bytes, |list, collector| drop(sitemap::read(list, collector)))
}

fn paths(listing: &Listing) -> Vec<&str> {
    listing.items.iter().map(|item| item.key.as_str().trim_start_matches(SITE)).collect()
}

fn urlset(entries: &str) -> String {
    format!("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<urlset>\n{entries}\n</urlset>\n")
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn a_list_reads_the_same_however_it_was_saved() {
    let xml = urlset("<url><loc>http://a.example/é</loc></url>");
    let latin1 = xml.replace("UTF-8", "ISO-8859-1").chars().map(|c| c as u8).collect();
    let mut forms: Vec<Vec<u8>> = vec![latin1, format!(" \n<b>Notice</b>: 1 < 2\n{xml}").into()];
    for text in [&xml, "http://a.example/é\n"] {
        let marked = format!("\u{feff}{text}");
        forms.extend([
            text.replace('\n', "\r\n\r\n").into(),
            text.replace('\n', "\r").into(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            gzip(marked.as_bytes()),
            marked.into(),
        ]);
    }
    for form in forms {
        let Read { listing, warnings } = sitemap(&form);
        assert_eq!(paths(&listing), ["%C3%A9"], "{form:?}");
        assert!(listing.is_whole() && warnings.is_empty(), "{warnings:?}");
    }
}

#[test]
fn a_loc_gives_the_url_that_was_meant() {
    for (loc, meant) in [
        ("\n  http://a.example/a b \n", "a%20b"),
        ("http://a.example/a/\n    b", "a/b"),
        ("<![CDATA[ http://a.example/?a&amp;b ]]>", "?a&amp;b"),
        ("http://a.example/?a=1&copy=2&amp;b&c;d", "?a=1&copy=2&b&c;d"),
        ("http://a.example/caf&eacute;&#233;", "caf%C3%A9%C3%A9"),
        ("https://straße.example/", "https://xn--strae-oqa.example/"),
    ] {
        let read = sitemap(urlset(&format!("<url><loc>{loc}</loc></url>")));
        assert_eq!(paths(&read.listing), [meant]);
    }
}

#[test]
fn a_date_alone_never_hides_a_second_edit() {
    let item = |lastmod: &str| {
        let entry = format!("<url><lastmod>{lastmod}</lastmod><loc>{SITE}</loc></url>");
        sitemap(urlset(&entry)).listing.items.remove(0)
    };
    for time in ["2020-01-02T03:04:05Z", "2020-01-02T03:04:05", "2020-01-02 04:04:05+01:00"] {
        assert_eq!(item(time).entry().mtime.as_deref(), Some("2020-01-02T03:04:05Z"));
        assert!(item(time).version.is_same(&item(time).version));
    }
    let today = jiff::Timestamp::now().strftime("%F").to_string();
    for vague in [&today, &format!("{today}T00:00:00+02:00"), "2020", "20200102", "soon", ""] {
        assert_eq!(item(vague).mtime, None);
        assert!(!item(vague).version.is_same(&item(vague).version), "{vague}");
    }
    assert!(item("2020-01-02").version.is_same(&item("2020-01-02").version));
}

#[test]
fn a_path_in_a_list_may_hold_a_colon() {
    assert_eq!(
        paths(&sitemap("wiki/Talk:a.html\n/Talk:b\n").listing),
        ["Talk:b", "wiki/Talk:a.html"]
    );
}

#[test]
fn a_further_column_does_not_become_a_part_of_the_url() {
    let lines = "/a\tnew\n/b,new\n\"/c\";\"new\"\n\"/d,e\"\n";
    let table = read(lines, |list, collector| {
        sitemap::read_lines(
            &List { name: "a.CSV".into(), text: list.text.clone(), cut: None },
            collector,
        );
    });
    assert_eq!((paths(&table.listing), table.warnings.len()), (vec!["d,e"], 3));
    assert!(!table.listing.is_whole());
    assert_eq!(paths(&sitemap("/a\tnew\n/b,c\n").listing), ["b,c"]);
}

#[test]
fn extensions_name_no_pages() {
    let read = sitemap(urlset(
        "<url><image:image><image:loc>http://a.example/i</image:loc></image:image>\
         <image:loc>http://a.example/j</image:loc><xhtml:link href='http://a.example/fr'/>\
         <loc>http://a.example/a</loc></url>",
    ));
    assert_eq!(paths(&read.listing), ["a"]);
}

#[test]
fn a_sitemap_cut_anywhere_is_not_whole_and_invents_no_url() {
    let xml = urlset(
        "<url><loc>http://a.example/a</loc></url><url><loc>http://a.example/b&amp;c</loc></url>",
    );
    let packed = gzip(b"http://a.example/a\nhttp://a.example/b&c\n");
    for (bytes, start) in [(xml.trim_end().as_bytes(), 1), (&packed, 2)] {
        for length in start..bytes.len() {
            let Read { listing, .. } = sitemap(&bytes[..length]);
            assert!(["a", "b&c"].starts_with(&paths(&listing)), "{length}");
            assert!(!listing.is_whole() && listing.unusable > 0, "{length}");
        }
    }
    assert_eq!(paths(&sitemap(&xml[..xml.len() - 12]).listing), ["a", "b&c"]);
}

#[test]
fn neither_a_feed_nor_an_error_page_is_a_whole_site() {
    let rss = sitemap("<rss><channel><link>/</link><item><link>/a</link></item></channel></rss>");
    let atom = sitemap("<feed><entry><link rel='edit' href='/e'/><link href='/a'/></entry></feed>");
    for Read { listing, warnings } in [rss, atom] {
        assert_eq!((paths(&listing), listing.is_whole(), warnings.len()), (vec!["a"], false, 0));
    }
    for page in ["<html><p>Sorry</html>", "Service unavailable", ""] {
        assert!(!sitemap(page).listing.is_whole());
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
    let Read { listing, warnings } = read(text, manifest::read);
    assert_eq!(paths(&listing), ["a%20b.html", "caf%C3%A9%20%22", "copy", "x/"]);
    let removed: Vec<_> = listing.removed.iter().map(|key| key.url()).collect();
    assert_eq!(removed, ["http://a.example/gone", "http://a.example/old"]);
    assert!(warnings[0].contains("line 11") && warnings[1].contains("line 12"));
    assert!(!listing.is_whole());
}

#[test]
fn a_drp_index_nests_its_paths_under_its_base() {
    let text = "<?XML VERSION=\"1.0\" RMD=\"NONE\"?><index base='/v1'><dir path='a/b'>\
        <file path='c d' size='3' id='urn:sha:x, urn:md5:kAFQmDzST7DWlj99KOF/cg=='/></dir>\
        <file path='e'/></index>";
    let Read { listing, .. } = read(text, |list, to| drp::read(list, &Location::Stdin, to));
    assert_eq!(paths(&listing), ["v1/a/b/c%20d", "v1/e"]);
    assert_eq!(
        (listing.items[0].version.md5, listing.items[0].len),
        (Some(Md5::of(b"abc")), Some(3))
    );
    assert!(listing.is_whole());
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
    assert!(listing.is_whole());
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
#[ignore = "needs ../shared/cases/sitemaps"]
fn the_shared_sitemaps_give_their_expected_urls() {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/cases/sitemaps");
    let table = fs::read_to_string(cases.join("expected.tsv")).unwrap();
    assert!(table.lines().count() > 1);
    for row in table.lines().skip(1) {
        let [file, _, _, count, first, ..] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("{row}");
        };
        read(fs::read(cases.join(file)).unwrap(), |list, collector| {
            let children = sitemap::read(list, collector);
            let pages = collector.listing.items.iter().map(|item| item.key.url());
            let urls: Vec<_> = children.iter().map(WebUrl::as_str).chain(pages).collect();
            assert_eq!(
                (urls.len(), urls.first()),
                (count.parse().unwrap(), Some(&first)),
                "{file}"
            );
        });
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
        let drp = read(&text, |list, to| drp::read(list, &Location::Stdin, to));
        for read in [sitemap(&text), read(&text, manifest::read), drp] {
            prop_assert!(read.listing.items.iter().all(|item| item.key.url().parse::<WebUrl>().is_ok()));
        }
    }
}
