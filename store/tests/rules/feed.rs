//! The feed: its filters, its cursors, and that a reader who follows it ends with the right state.

use std::collections::BTreeMap;

use jiff::Timestamp;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use crate::*;

fn purge(cache: &Cache) {
    cache.store.catalog.expiry().purge_tombstones(Timestamp::MAX).unwrap();
}

#[test]
fn a_cursor_expires_only_when_its_reader_needs_a_purged_tombstone() {
    let mut cache = Cache::new();
    for name in ["a", "b", "c"] {
        cache.put(name, name.as_bytes());
    }
    let all = Selection::default();
    let before = cache.page(&all, None, 10).cursor;
    cache.notify(&["c op=delete"]);
    let (halfway, after) =
        (cache.page(&all, None, 1).cursor, cache.page(&all, Some(before), 10).cursor);
    purge(&cache);

    let follow = |cursor: Cursor| {
        let cursor = cursor.to_string().parse().unwrap();
        cache
            .store
            .catalog
            .feed()
            .changes_since(&all, Some(cursor), 10)
            .unwrap()
            .map(|page| page.entries.len())
    };
    assert_eq!(
        [follow(before), follow(halfway), follow(after)],
        [Err(CursorExpired::Purged), Ok(1), Ok(0)]
    );
    assert_eq!(follow(Cache::new().page(&all, None, 1).cursor), Err(CursorExpired::Foreign));
}

#[test]
fn a_reader_of_one_subtype_is_told_when_a_document_leaves_it() {
    let mut cache = Cache::new();
    for entry in ["a subtype=lang:en", "b subtype=lang:en", "c subtype=lang:en", "d"] {
        cache.put(entry, b"1");
    }
    let english = Selection { subtype: Some("lang:en".into()), ..Selection::default() };
    let mut cursor = cache.page(&english, None, 10).cursor;
    for entry in ["a subtype=lang:de", "b", "e subtype=lang:en", "c subtype=lang:de", "d"] {
        cache.put(entry, b"2");
    }
    cache.put("a subtype=lang:fr", b"3");
    cache.notify(&["c op=delete"]);

    let mut told = Vec::new();
    while let page = cache.page(&english, Some(cursor), 1)
        && !page.entries.is_empty()
    {
        cursor = page.cursor;
        told.extend(page.changes().iter().map(line));
    }
    let expected = ["delete b", "put e", "delete a", "delete c"];
    assert_eq!(told, expected.map(|change| format!("{change} text/html")));
    let newcomer = cache.page(&english, None, 10).changes();
    assert_eq!(newcomer.iter().map(line).collect::<Vec<_>>(), ["put e text/html"]);
}

#[test]
fn a_move_does_not_hide_that_a_document_left_its_subtype() {
    let (mut old, new) = (Cache::new(), Cache::new());
    let cursor = new.store.catalog.feed().head(lcc_model::Rendition::Bytes).unwrap();
    for (label, body) in [("en", b"1"), ("de", b"2")] {
        ["a", "b"].iter().for_each(|path| old.put(&format!("{path} subtype=lang:{label}"), body));
    }
    old.notify(&["a op=delete"]);
    let provider = old.store.catalog.providers().get(old.provider).unwrap().unwrap();
    old.store.copy_provider(&provider, &new.store, &mut |_| {}).unwrap();

    let english = Selection { subtype: Some("lang:en".into()), ..Selection::default() };
    let told: Vec<_> = new.page(&english, Some(cursor), 10).changes().iter().map(line).collect();
    assert_eq!(told, ["delete b text/html", "delete a text/html"]);
}

#[test]
fn filters_select_and_combine() {
    let mut cache = Cache::new();
    cache.put("blog/a subtype=lang:en", b"1");
    cache.put("blog/b mimetype=image/png", b"2");
    let Change::Put(second) = cache.page(&Selection::default(), None, 2).changes().remove(1) else {
        panic!()
    };
    cache.put("c mimetype=text/plain", b"3");
    cache.notify(&["blog/b op=delete"]);

    let all = Selection::default;
    let blog = Some(format!("{SITE}blog/"));
    for (selection, expected) in [
        (Selection { prefix: blog.clone(), ..all() }, "blog/a blog/b"),
        (Selection { prefix: blog.clone(), live_only: true, ..all() }, "blog/a"),
        (Selection { prefix: blog, mime: "image/png".parse().ok(), ..all() }, "blog/b"),
        (Selection { mime: "text/*".parse().ok(), ..all() }, "blog/a c"),
        (Selection { subtype: Some("lang:en".into()), ..all() }, "blog/a"),
        (Selection { url: format!("{SITE}c").parse().ok(), ..all() }, "c"),
        (Selection { changed_after: Some(second.changed_at), ..all() }, "c blog/b"),
        (Selection { providers: Some(vec![ProviderId(9)]), ..all() }, ""),
    ] {
        let lines: Vec<_> = cache.page(&selection, None, 10).changes().iter().map(line).collect();
        let urls: Vec<_> = lines.iter().map(|line| line.split(' ').nth(1).unwrap()).collect();
        assert_eq!(urls.join(" "), expected, "{selection:?}");
    }
}

#[test]
fn readers_who_page_during_random_writes_end_with_the_stores_state() {
    for seed in 0..12 {
        let mut random = SmallRng::seed_from_u64(seed);
        let mut cache = Cache::new();
        let prefix = (seed % 2 == 0).then(|| format!("{SITE}1"));
        let selection = Selection { prefix: prefix.clone(), ..Selection::default() };
        let (mut truth, mut copy, mut cursor) = (BTreeMap::new(), BTreeMap::new(), None);

        for step in 0.. {
            let name = random.random_range(0..20).to_string();
            match if step < 150 { random.random_range(0..10) } else { 9 } {
                0..4 => {
                    let body = [random.random_range(0..3)];
                    cache.put(&name, &body);
                    truth.insert(format!("{SITE}{name}"), Sha256::of(&body));
                }
                4..6 => {
                    cache.notify(&[&format!("{name} op=delete")]);
                    truth.remove(&format!("{SITE}{name}"));
                }
                6 if step % 5 == 0 => purge(&cache),
                _ => match cache.store.catalog.feed().changes_since(&selection, cursor, 2).unwrap()
                {
                    Err(_) => (copy, cursor) = Default::default(),
                    Ok(page) => {
                        for change in page.clone().changes() {
                            match change {
                                Change::Put(put) => copy.insert(put.url.to_string(), put.sha256),
                                Change::Delete(gone) => copy.remove(gone.url.as_str()),
                            };
                        }
                        cursor = Some(page.cursor);
                        if step >= 150 && !page.more {
                            break;
                        }
                    }
                },
            }
        }
        truth.retain(|url, _| url.starts_with(prefix.as_deref().unwrap_or_default()));
        assert_eq!(copy, truth, "seed {seed}");
    }
}
