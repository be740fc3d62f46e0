//! What a search of the built-in index finds, and in which order.

use lcc_model::{Change, Digests, Document, Text};
use proptest::prelude::*;
use tempfile::TempDir;

use super::terms::Language;
use super::*;

/// A folder with pages, each given as its path, language, title and Markdown.
struct Indexed(TempDir);

fn page((path, language, title, markdown): (&str, &str, &str, &str)) -> (PageId, Option<Page>) {
    let (url, digests) =
        (format!("http://s.test/{path}").parse().unwrap(), Digests::of(markdown.as_bytes()));
    let html = Document::new(
        "1".parse().unwrap(),
        url,
        "text/html".parse().unwrap(),
        Default::default(),
        digests,
    );
    let language = Some(language.to_owned()).filter(|it| !it.is_empty());
    let put = html.into_markdown(digests, Text::new(Some(title.into()), language, digests.sha256));
    (PageId::of(&Change::Put(put.clone())), Some(Page::new(put, markdown.as_bytes())))
}

impl Indexed {
    fn with(pages: &[(&str, &str, &str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut writer = Writer::open(folder.path()).unwrap();
        writer.replace(&Vec::from_iter(pages.iter().copied().map(page))).unwrap();
        writer.commit(String::new()).unwrap();
        Self(folder)
    }

    fn hits(&self, query: &str) -> Vec<Hit> {
        let search = Search { query: query.into(), prefix: None, limit: 10, for_ai_input: false };
        search.run_blocking(self.0.path()).unwrap()
    }

    /// The paths of the hits. One that lacks some of the words is in brackets.
    fn find(&self, query: &str) -> String {
        let path = |hit: Hit| match hit.url.replace("http://s.test/", "") {
            path if hit.complete => path,
            path => format!("({path})"),
        };
        Vec::from_iter(self.hits(query).into_iter().map(path)).join(" ")
    }
}

#[test]
fn titles_and_headings_weigh_more_and_a_page_is_one_hit() {
    let index = Indexed::with(&[
        (
            "text",
            "en",
            "Port",
            "## Rules {#r}\n\nThe tide is high.\n\n## More {#m}\n\nOne more tide is due.",
        ),
        ("title", "en", "Tide", "## Rules {#r}\n\nThe sea is high."),
        ("heading", "en", "Port", "Lead.\n\n## Tide {#t}\n\nThe sea is high."),
    ]);
    let found = index.find("tide");
    assert!(
        found.ends_with(" text#r") && found.contains("title#r") && found.contains("heading#t"),
        "{found}"
    );
    assert_eq!(index.hits("tide").len(), 3);

    // Also where hardly any page has a heading.
    let names = Vec::from_iter((0..50).map(|number| number.to_string()));
    let mut pages =
        Vec::from_iter(names.iter().map(|name| (&**name, "en", "", "The sea is calm.")));
    pages.extend([
        ("text", "en", "", "Tide, tide."),
        ("heading", "en", "", "# On the tide\n\nCalm."),
    ]);
    assert_eq!(Indexed::with(&pages).find("tide"), "heading text");
}

#[test]
fn the_definition_of_a_term_comes_before_its_uses() {
    let others =
        String::from_iter((0..40).map(|n| format!("**other{n}**\n\nSets one more thing.\n\n")));
    let index = Indexed::with(&[
        ("uses", "en", "", "Raise **work_mem**, and then **work_mem**"),
        ("defines", "en", "", &format!("{others}**`work_mem` (integer)**\n\nSets the memory.")),
    ]);
    assert_eq!(index.find("work_mem"), "defines uses");
}

#[test]
fn words_are_stemmed_by_the_language_of_their_page() {
    let index = Indexed::with(&[
        ("en", "en-GB", "", "The corn was running out."),
        ("de", "de", "", "Die Häuser am Hafen. Das Running."),
        ("fr", "fr", "", "Les chevaux du café."),
        ("none", "", "", "Boats"),
        ("ru", "ru", "", "Красивые книги"),
    ]);
    for (query, expected) in [
        ("runs", "en"),
        ("Haus", "de"),
        ("cheval", "fr"),
        ("CAFE", "fr"),
        ("cafe\u{301}", "fr"),
        ("boat", "none"),
        ("книга", "ru"),
        // Its stem is `corn` only in German.
        ("corner", ""),
    ] {
        assert_eq!(index.find(query), expected, "{query}");
    }
}

#[test]
fn an_identifier_is_found_whole_and_by_its_parts() {
    let index = Indexed::with(&[
        ("view", "en", "", "See `pg_stat_activity.query` in version 1.5.1, from C++."),
        ("prose", "en", "", "The pg stat activity of C."),
        ("apart", "en", "", "Activity of `pg_stat_user`, 5 or 1."),
    ]);
    assert_eq!(index.find("pg_stat_activity"), "view prose");
    assert_eq!(index.find("PG_STAT_ACTIVITY.query"), "view");
    assert_eq!(index.find("stat_user"), "apart");
    assert_eq!(index.find("1.5.1"), "view");
    assert_eq!(index.find("c++"), "view prose");
    assert_eq!(index.hits("activities").len(), 3);
}

#[test]
fn text_without_spaces_is_found_by_any_part() {
    let index = Indexed::with(&[
        ("weather", "ja", "", "東京都の天気は晴れです。PostgreSQLのデータベース"),
        ("tower", "ja", "", "京都タワーと東の猫"),
        ("thai", "th", "", "ภาษาไทยไม่มีช่องว่าง"),
        ("korean", "ko", "", "데이터베이스를 만듭니다"),
    ]);
    for (query, expected) in [
        ("天気", "weather"),
        ("猫", "tower"),
        ("東京", "weather"),
        ("東京の天気", "weather"),
        ("東京天気", "weather"),
        ("京都タワー", "tower"),
        ("東京タワー", ""),
        ("\"東京の天気\"", ""),
        ("ﾃﾞｰﾀﾍﾞｰｽ", "weather"),
        ("ｐｏｓｔｇｒｅｓｑｌ", "weather"),
        ("ช่องว่าง", "thai"),
        ("데이터베이스", "korean"),
    ] {
        assert_eq!(index.find(query), expected, "{query}");
    }
}

#[test]
fn a_phrase_is_required_and_pages_with_all_words_come_first() {
    let index = Indexed::with(&[
        ("a", "en", "", "The harbour master is away, and so are many of the others."),
        ("b", "en", "", "A master of the harbour."),
        ("c", "en", "Master", "# Master\n\nMaster."),
    ]);
    assert_eq!(index.find("\"harbour master\""), "a");
    assert_eq!(index.find("“master harbour”"), "");
    assert_eq!(index.find("\"harbour master\" tide"), "(a)");
    assert!(["a b (c)", "b a (c)"].contains(&&*index.find("harbour \"master")));
    assert_eq!(index.find("harbour tide"), "(b) (a)");
}

#[test]
fn a_snippet_shows_the_place_with_most_of_the_words() {
    let filler = "Nothing of note happens here. ".repeat(2000);
    let text = format!("Tides.\n\n{filler}The high\ttides cover the quay. {filler}");
    let hit = Indexed::with(&[("a", "en", "", &text)]).hits("quay tide").remove(0);
    assert!(hit.snippet.starts_with('…') && hit.snippet.ends_with('…') && hit.snippet.len() < 210);
    assert!(hit.snippet.contains("The high tides cover the quay."), "{hit:?}");
    assert_eq!(
        Vec::from_iter(hit.marks.iter().map(|it| &hit.snippet[it.clone()])),
        ["tides", "quay"]
    );
}

#[test]
fn any_text_is_a_query() {
    let index = Indexed::with(&[("a", "en", "", "Boats and title")]);
    for query in
        ["title: boats AND (", "-boats", "boats^2 *", "\"\"boats\"", "\0boats\\", "[boats TO"]
    {
        assert!(index.find(query).contains('a'), "{query}");
    }
    for query in
        ["", " ", "\"", "*", "->>", "___", "\u{301}", &"x ".repeat(100_000), &"潮".repeat(100_000)]
    {
        assert_eq!(index.find(query), "");
    }
    assert_eq!(Indexed::with(&[]).find("boats \"and title\" 潮"), "");
}

#[tokio::test]
async fn a_batch_that_was_broken_off_is_not_committed_with_the_next() {
    let index = Indexed::with(&[]);
    let mut folder = Folder::new(index.0.path().into());
    folder.checkpoint().await.unwrap();
    folder.write(vec![page(("a", "en", "", "tide"))]).await.unwrap();
    folder.checkpoint().await.unwrap();
    folder.commit(&Checkpoint::at_start(Digests::of(b"").sha256)).await.unwrap();
    assert_eq!(index.find("tide"), "");
}

#[test]
fn a_search_finds_one_whole_version_while_the_index_is_written() {
    let index = Indexed::with(&[("a", "en", "", "high tide 0")]);
    std::thread::scope(|scope| {
        let writing = scope.spawn(|| {
            let mut writer = Writer::open(index.0.path()).unwrap();
            for edit in 1..60 {
                let (text, other) = (format!("high tide {edit}"), edit.to_string());
                writer
                    .replace(&[page(("a", "en", "", &text)), page((&other, "en", "", "x"))])
                    .unwrap();
                writer.commit(other).unwrap();
            }
            writer.close().unwrap();
        });
        while !writing.is_finished() {
            assert_eq!(index.find("\"high tide\""), "a");
        }
    });
    assert_eq!(index.find("\"tide 59\""), "a");
    assert!(std::fs::read_dir(index.0.path()).unwrap().count() < 120, "nothing was merged");
}

proptest! {
    #[test]
    fn a_snippet_is_one_short_line_whatever_the_text(
        text in "[ab_+#. \n潮汐é\u{301}\u{ff9e}]{0,600}",
        query in "[ab_+#.\" 潮汐é\u{301}]{0,12}",
    ) {
        let snippet = snippet::of(&text, &query::parse(&query), &Language::of_tag(None));
        prop_assert!(snippet.text.chars().count() <= 203 && !snippet.text.contains('\n'));
        prop_assert!(snippet.marks.iter().all(|mark| snippet.text.get(mark.clone()).is_some()));
    }
}
