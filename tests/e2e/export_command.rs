//! `lcc export`: saving an archive to a file or a pipe.

use std::{fs, io::Read};

use flate2::{bufread::GzDecoder, read::MultiGzDecoder};

use crate::world::*;

fn unzipped(bytes: &[u8]) -> String {
    let mut text = String::new();
    MultiGzDecoder::new(bytes).read_to_string(&mut text).unwrap();
    text
}

#[tokio::test]
async fn the_name_or_the_flag_picks_the_format_and_the_cursor_goes_on() {
    let world @ World { cache, .. } = &World::start().await;
    let export = async |arguments: &[&str]| {
        Output::of(cache.reader(&["export"]).args(arguments).current_dir(cache.path(""))).await
    };
    let saved = |name| unzipped(&fs::read(cache.path(name)).unwrap());
    world.publish("a.html", "the first").await;
    let first = export(&["all.tgz", "--json"]).await.ok().json();
    assert!(saved("all.tgz").contains("the first") && saved("all.tgz").contains("manifest.json"));

    world.publish("b.html", "the second").await;
    export(&["-o", "next.warc.gz", "--since", first["cursor"].as_str().unwrap()]).await.ok();
    let next = saved("next.warc.gz");
    assert!(next.starts_with("WARC/1.1") && next.contains("the second"));
    assert!(!next.contains("the first"));

    let piped = cache.reader(&["export", "-", "--format=warc"]).output().await.unwrap();
    assert!(unzipped(&piped.stdout).starts_with("WARC/1.1"));
    assert!(String::from_utf8_lossy(&piped.stderr).contains("--since"));
    assert_eq!(export(&["-", "--json"]).await.status, 2);
    assert!(export(&["missing/a.tgz"]).await.stderr.contains("cannot write to missing/a.tgz"));
}

#[tokio::test]
async fn an_export_that_is_cut_off_leaves_the_earlier_file_alone() {
    let world = World::start().await;
    world.publish("a.html", "a page").await;
    let (proxy, folder) = (Site::start().await, tempfile::tempdir().unwrap());

    for name in ["export.tar.gz", "export.warc.gz"] {
        let response = world.cache.get(&format!("/v1/{name}")).await;
        let cursor = response.headers()["lcc-cursor"].to_str().unwrap().to_owned();
        let whole = response.bytes().await.unwrap();
        let mut after_first_member = &whole[..];
        GzDecoder::new(&mut after_first_member).read_to_end(&mut Vec::new()).unwrap();
        let first_member = whole.len() - after_first_member.len();

        let file = folder.path().join(name);
        for length in [whole.len(), 0, first_member, whole.len() / 2, whole.len() - 1] {
            let page = Page::html(&whole[..length]).header("lcc-cursor", &cursor);
            proxy.serve(&format!("v1/{name}"), [page]);
            let output = Output::of(lcc(&["export", "--server", &proxy.url("")]).arg(&file)).await;
            assert_eq!(output.status == 0, length == whole.len(), "{name}, {length}: {output:?}");
            assert_eq!(fs::read(&file).unwrap(), whole);
        }
    }
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 2);
}
