//! The Rust documentation, through nginx, `notify`, `serve` and `pull`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io::Write};

use lcc_model::Sha256;
use percent_encoding::percent_decode_str;
use tokio::process::Command;

use crate::world::*;

/// The files that are not hidden, by their path in `folder`.
fn hashes(folder: &Path) -> BTreeMap<PathBuf, Sha256> {
    let visible =
        |entry: &walkdir::DirEntry| !entry.file_name().as_encoded_bytes().starts_with(b".");
    let entries =
        walkdir::WalkDir::new(folder).into_iter().filter_entry(visible).map(Result::unwrap);
    let files = entries.filter(|entry| entry.file_type().is_file()).map(|file| file.into_path());
    files
        .map(|path| {
            (path.strip_prefix(folder).unwrap().into(), Sha256::of(&fs::read(path).unwrap()))
        })
        .collect()
}

/// Unlike [`Output::of`], it waits for as long as the command takes.
async fn run(command: &mut Command) {
    assert!(command.status().await.unwrap().success(), "{command:?}");
}

/// Brings the copy up to date, compares it with the site, and returns the files that were requested.
async fn carry_over(cache: &Cache, provider: &Provider, nginx: &Nginx) -> Vec<PathBuf> {
    let mut notify = lcc(&["notify", "site", "--state=state", "--wait", "--timeout=10m"]);
    notify.args([
        "--url-prefix",
        &provider.prefix,
        "--provider",
        &provider.id,
        "--server",
        &cache.uns(),
    ]);
    run(notify.env("LCC_PASSWORD", &provider.password).current_dir(cache.path(""))).await;
    run(cache.reader(&["pull"]).arg(cache.path("copy"))).await;

    let site = hashes(&cache.path("site"));
    let copy = hashes(&cache.path("copy").join(provider.prefix.trim_start_matches("http://")));
    assert_eq!(
        site.keys().chain(copy.keys()).find(|path| site.get(*path) != copy.get(*path)),
        None
    );

    let file = |path: &String| {
        let index = if path.is_empty() || path.ends_with('/') { "index.html" } else { "" };
        PathBuf::from(format!("{}{index}", percent_decode_str(path).decode_utf8().unwrap()))
    };
    let mut requested: Vec<_> = nginx.take_requests().await.iter().map(file).collect();
    requested.sort();
    requested
}

#[tokio::test]
#[ignore = "needs nginx and the toolchain's documentation"]
async fn the_rust_documentation_arrives_whole_and_only_edits_are_fetched_again() {
    let cache = Cache::start(&[]).await;
    let sysroot = Output::of(Command::new("rustc").arg("--print=sysroot")).await.ok().stdout;
    let (original, site) =
        (Path::new(sysroot.trim()).join("share/doc/rust/html"), cache.path("site"));
    run(Command::new("cp").arg("-R").args([&original, &site])).await;
    // It bars two old editions of the book.
    fs::remove_file(site.join("robots.txt")).unwrap();
    let files: Vec<_> = hashes(&site).into_keys().collect();
    assert!(files.len() > 40_000);
    let nginx = Nginx::start(&site, "").await;
    let provider = cache.add_provider(&nginx.url("")).await;

    let requested = carry_over(&cache, &provider, &nginx).await;
    assert!(requested == files, "{} requests for {} files", requested.len(), files.len());

    let edited: Vec<_> = files.iter().step_by(100).cloned().collect();
    for path in &edited {
        let mut file = fs::File::options().append(true).open(site.join(path)).unwrap();
        file.write_all(b"edited\n").unwrap();
    }
    files.iter().skip(1).step_by(500).for_each(|path| fs::remove_file(site.join(path)).unwrap());

    assert_eq!(carry_over(&cache, &provider, &nginx).await, edited);
}
