//! `lcc demo`, on its own site and on awkward folders.

use std::os::unix::{ffi::OsStrExt, fs::PermissionsExt, fs::symlink};
use std::{ffi::OsStr, fs, path::Path};

use serde_json::Value;
use tempfile::tempdir;

use crate::world::*;

/// Runs the demo in an empty home, which must be empty afterwards too.
async fn demo(arguments: &[&str]) -> Output {
    let home = tempdir().unwrap();
    let mut command = lcc(&["demo"]);
    command.args(arguments).current_dir(&home).env("HOME", home.path()).env("TMPDIR", home.path());
    command.env("LCC_TOKEN", "other").env("LCC_REGISTRATION_OPEN", "false");
    let output = Output::of(&mut command).await;
    assert_eq!(fs::read_dir(&home).unwrap().count(), 0);
    output
}

async fn measure(dir: &Path) -> Value {
    demo(&[dir.to_str().unwrap(), "--json"]).await.ok().json()
}

#[tokio::test]
async fn the_built_in_site_is_updated_with_a_request_for_each_change() {
    let output = demo(&[]).await.ok();
    let verdict = "The update took 3 requests. A recrawl would have taken 101.\n";
    assert!(output.stdout.ends_with(verdict), "{}", output.stdout);
    let rebuild = "The rebuild changed the bytes of 99 pages. A reader of Markdown was told of 1.";
    assert!(
        output.stdout.contains(rebuild) && output.stdout.contains("in May."),
        "{}",
        output.stdout
    );
    let found = output.stdout.lines().find(|line| line.starts_with("   found")).unwrap();
    assert!(found.ends_with("in May.") && output.stdout.contains(" 1 of "), "{}", output.stdout);
    assert_eq!(output.stderr, "");
}

#[tokio::test]
async fn an_awkward_folder_comes_through_and_is_left_untouched() {
    let dir = tempdir().unwrap();
    let names: [&[u8]; 8] = [
        b"index.html",
        b"news.html",
        b"a b#?%41&\\.txt",
        b"\xff\n",
        b"Case",
        b"case",
        b"d/index.html",
        b".hidden",
    ];
    fs::create_dir(dir.path().join("d")).unwrap();
    for name in names {
        let path = dir.path().join(OsStr::from_bytes(name));
        fs::write(&path, name).unwrap();
        fs::set_permissions(path, fs::Permissions::from_mode(0o444)).unwrap();
    }
    fs::write(dir.path().join("robots.txt"), "User-agent: *\nDisallow: /\n").unwrap();
    for (target, link) in [("d", "inside"), ("..", "outside"), (".", "circle"), ("none", "broken")]
    {
        symlink(target, dir.path().join(link)).unwrap();
    }

    let measured = measure(dir.path()).await;
    assert_eq!(measured["first"]["updates"], 9);
    assert_eq!(measured["update"]["requests"], 2);
    for name in names {
        assert_eq!(fs::read(dir.path().join(OsStr::from_bytes(name))).unwrap(), name);
    }
    assert_eq!(fs::read_dir(&dir).unwrap().count(), 13);
}

#[tokio::test]
async fn an_empty_folder_gains_a_page_and_a_missing_one_is_an_error() {
    assert_eq!(measure(tempdir().unwrap().path()).await["update"]["updates"], 1);
    let missing = demo(&["nowhere"]).await;
    assert!(missing.status == 1 && missing.stderr.contains("nowhere"), "{missing:?}");
}

#[tokio::test]
async fn a_kept_cache_is_open_to_read_until_it_is_stopped() {
    let home = tempdir().unwrap();
    let mut demo = Process::start(lcc(&["demo", "--keep"]).env("TMPDIR", home.path())).await;
    let status = http().get(format!("{}/v1/status", demo.listeners["http"])).send().await.unwrap();
    assert_eq!(status.json::<Value>().await.unwrap()["documents"], 100);
    assert_eq!(demo.terminate().await, Some(0));
    assert_eq!(fs::read_dir(&home).unwrap().count(), 0);
}
