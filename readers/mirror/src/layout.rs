//! Names the file of each document in a release. Every mirror arrives at the same names.

use std::collections::HashSet;

use lcc_model::{DocumentUrl, MediaType, Prefix};
use lcc_pull::local::name::{DocumentKey, FileName, short_hash};

/// Returns a distinct name for each document, in the same order.
///
/// Where several want one name, a folder goes before a file, the provider's first prefix before its
/// others, and HTML before other views. The rest get a tag.
pub fn names(prefix: &Prefix, documents: &[(&DocumentUrl, &MediaType)]) -> Vec<FileName> {
    let (mut names, is_inside): (Vec<_>, Vec<_>) =
        documents.iter().map(|(url, _)| wanted(prefix, url)).unzip();
    let folders: HashSet<FileName> = names.iter().flat_map(FileName::folders).collect();
    let mut order: Vec<_> = (0..names.len()).collect();
    order.sort_by_key(|&index| {
        let (url, mime) = documents[index];
        (!is_inside[index], mime.as_str() != "text/html", url, mime)
    });

    let (mut taken, mut losers) = (folders.clone(), Vec::new());
    for index in order {
        if folders.contains(&names[index]) {
            names[index] = beside_folder(&names[index]);
        }
        if !taken.insert(names[index].clone()) {
            losers.push(index);
        }
    }
    for index in losers {
        let ((url, mime), name) = (documents[index], &mut names[index]);
        while !taken.insert(name.clone()) {
            *name = tagged(name, DocumentKey(short_hash(format!("{mime} {url}").as_bytes())));
        }
    }
    names
}

/// The name that a file gets when `name`, which it would have had, is a folder.
pub fn beside_folder(name: &FileName) -> FileName {
    tagged(name, DocumentKey(0))
}

fn tagged(name: &FileName, id: DocumentKey) -> FileName {
    name.avoiding(name.parts().count() - 1, id)
}

/// The name that a URL would have without collisions, and whether the URL is inside `prefix`. Such
/// a URL is named relative to the prefix, and any other by its host and path.
fn wanted(prefix: &Prefix, url: &DocumentUrl) -> (FileName, bool) {
    let Some(web) = url.web().filter(|web| prefix.contains(web)) else {
        return (FileName::plain(url), false);
    };
    let depth = prefix.url().path().matches('/').count();
    let path = web.path().splitn(depth + 1, '/').last().unwrap_or_default();
    (FileName::of_path(path, web.query()), true)
}

#[cfg(test)]
mod tests {
    use std::path::{Component, Path};

    use proptest::{collection::btree_set, prelude::*, test_runner::RngSeed};

    use super::*;

    fn lay_out(documents: &[(String, &str)]) -> Vec<FileName> {
        let owned: Vec<(DocumentUrl, MediaType)> = (documents.iter())
            .map(|(url, mime)| (DocumentUrl::from_stored(url.clone()), mime.parse().unwrap()))
            .collect();
        let documents: Vec<_> = owned.iter().map(|(url, mime)| (url, mime)).collect();
        names(&"http://a.test/~me/".parse().unwrap(), &documents)
    }

    #[test]
    fn paths_are_relative_to_the_prefix() {
        for (url, name) in [
            ("http://a.test/~me/", "index.html"),
            ("https://a.test/%7Eme/x/a%20b.html", "x/a b.html"),
            ("http://a.test/~me/x/?q=1", "x/index.html?q=1"),
            ("http://a.test/~me/.well-known/a", ".well-known/a"),
            ("http://b.test/x", "b.test/x"),
            ("urn:isbn:1", "urn/isbn:1"),
        ] {
            assert_eq!(lay_out(&[(url.into(), "text/html")])[0].as_ref(), Path::new(name));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn any_documents_get_distinct_files_inside_the_tree_in_whatever_order_they_come(
            documents in btree_set((
                r"(https?://a\.test/~me/|http://a/|a:)(/|a|index\.html|\.\.|%2e|%2F|%00|\?|(b{250}/){13}){0,4}",
                prop::sample::select(&["text/html", "text/plain"][..]),
            ), 0..30),
        ) {
            let mut documents: Vec<_> = documents.into_iter().collect();
            let names = lay_out(&documents);
            let files: HashSet<_> = names.iter().collect();
            prop_assert_eq!(files.len(), names.len());
            for name in &names {
                let normal = name.as_ref().components().filter(|it| matches!(it, Component::Normal(_)));
                prop_assert_eq!(normal.count(), name.parts().count());
                prop_assert!(name.as_bytes().len() < 3500 && name.parts().all(|it| it.len() <= 255));
                prop_assert!(name.folders().all(|folder| !files.contains(&folder)));
            }
            documents.reverse();
            prop_assert!(lay_out(&documents).iter().rev().eq(&names));
        }
    }
}
