//! The demo's site on disk: making it, changing it, and comparing it with its copy.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use lcc_model::{Digests, Hasher};
use walkdir::WalkDir;

macro_rules! sample {
    ($($name:literal)+) => { [$(($name, include_str!(concat!("sample/", $name)))),+] };
}

/// The built-in site's files, each with its text.
const SAMPLE: [(&str, &str); 4] =
    sample!("index.html" "style.css" "guide/index.html" "guide/tide tables.html");
/// A template from which [`LOG_DAYS`] more pages are made.
const LOG_PAGE: &str = include_str!("sample/log.html");
const LOG_DAYS: u32 = 96;

/// The digests of each file in a folder, by the file's path within that folder.
pub type Inventory = BTreeMap<PathBuf, Digests>;

/// The files that [`change`] has touched.
pub struct Changes {
    pub edited: Vec<PathBuf>,
    pub added: PathBuf,
    pub deleted: Option<PathBuf>,
}

pub fn write_sample(site: &Path) -> io::Result<()> {
    for (name, text) in SAMPLE {
        create(&site.join(name))?.write_all(text.as_bytes())?;
    }
    for day in 1..=LOG_DAYS {
        let page = LOG_PAGE.replace("{day}", &day.to_string());
        create(&site.join(format!("log/day-{day}.html")))?.write_all(page.as_bytes())?;
    }
    Ok(())
}

/// Copies a file's bytes but not its permissions, so that the copy of a read-only file can be
/// edited.
pub fn copy(from: &Path, to: &Path) -> Result<()> {
    let copied = File::open(from).and_then(|mut from| io::copy(&mut from, &mut create(to)?));
    copied.with_context(|| format!("cannot copy {}", from.display()))?;
    Ok(())
}

fn create(path: &Path) -> io::Result<File> {
    if let Some(folder) = path.parent() {
        fs::create_dir_all(folder)?;
    }
    File::create(path)
}

/// Edits one file in fifty, adds one, and deletes one if another is left.
pub fn change(site: &Path, inventory: &Inventory) -> io::Result<Changes> {
    let mut files: Vec<_> = inventory.keys().cloned().collect();
    files.sort_by_key(|file| file.extension().is_none_or(|extension| extension != "html"));
    let deleted = if files.len() > 1 { Some(files.remove(1)) } else { None };
    if let Some(file) = &deleted {
        fs::remove_file(site.join(file))?;
    }

    files.truncate(inventory.len().div_ceil(50));
    for file in &files {
        File::options().append(true).open(site.join(file))?.write_all(b"\n<!-- edited -->\n")?;
    }

    let mut added = PathBuf::from("news.html");
    while site.join(&added).exists() || deleted.as_ref() == Some(&added) {
        added = format!("more-{}", added.display()).into();
    }
    fs::write(site.join(&added), news_page("The lighthouse opens to visitors in June."))?;
    Ok(Changes { edited: files, added, deleted })
}

fn news_page(sentence: &str) -> String {
    format!("<!doctype html>\n<title>News</title>\n<h1>News</h1>\n<p>{sentence}</p>\n")
}

/// What finds the sentence as [`rebuild`] leaves it.
pub const QUERY: &str = r#"lighthouse opening "in May""#;

/// Edits the sentence of the page that [`change`] added, and gives every page a build stamp, as a
/// site's generator would. Returns the number of pages.
pub fn rebuild(site: &Path, inventory: &Inventory, news: &Path) -> io::Result<u64> {
    fs::write(site.join(news), news_page("The lighthouse opens to visitors in May."))?;
    let built = jiff::Timestamp::now();
    let stamp = format!("<script>const built = \"{built}\";</script>\n");
    let is_page = |file: &&PathBuf| file.extension().is_some_and(|extension| extension == "html");
    let mut pages = 0;
    for page in inventory.keys().filter(is_page) {
        File::options().append(true).open(site.join(page))?.write_all(stamp.as_bytes())?;
        pages += 1;
    }
    Ok(pages)
}

/// Hashes every file in `folder`. A folder that does not exist has no files.
pub fn inventory(folder: &Path) -> Result<Inventory> {
    let mut inventory = Inventory::new();
    for entry in WalkDir::new(folder).into_iter().filter(|_| folder.exists()) {
        let entry = entry?;
        if !entry.file_type().is_dir() {
            inventory.insert(entry.path().strip_prefix(folder)?.into(), digests(entry.path())?);
        }
    }
    Ok(inventory)
}

fn digests(path: &Path) -> io::Result<Digests> {
    let (mut file, mut hasher) = (BufReader::new(File::open(path)?), Hasher::default());
    while let length @ 1.. = file.fill_buf()?.len() {
        hasher.update(file.buffer());
        file.consume(length);
    }
    Ok(hasher.finish())
}

/// Finds a file that is missing from the copy, differs there, or should not be there.
///
/// Where names differ only by letter case, the pull marks one with a `~`, so such a file is matched
/// by its bytes.
pub fn difference<'a>(site: &'a Inventory, copy: &'a Inventory) -> Option<&'a Path> {
    let unmatched = |ours: &'a Inventory, theirs: &'a Inventory| {
        ours.iter().filter(move |(path, digests)| theirs.get(*path) != Some(digests))
    };
    let mut extra: Vec<_> = unmatched(copy, site).collect();
    for (path, digests) in unmatched(site, copy) {
        let renamed = |(name, theirs): &(&PathBuf, &Digests)| {
            *theirs == digests && name.to_string_lossy().contains('~')
        };
        let Some(found) = extra.iter().position(renamed) else { return Some(path) };
        extra.swap_remove(found);
    }
    extra.first().map(|(path, _)| path.as_path())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_copy_differs_by_any_missing_changed_or_extra_file() {
        let folder = |files: &str| -> Inventory {
            let pairs = files.split(' ').filter_map(|file| file.split_once('='));
            pairs.map(|(name, text)| (name.into(), Digests::of(text.as_bytes()))).collect()
        };
        let site = folder("A=1 a=2");
        for (copy, expected) in [
            ("A=1 a=2", None),
            ("A=1 a~5f=2", None),
            ("A=1", Some("a")),
            ("A=2 a=1", Some("A")),
            ("A=1 b=2", Some("a")),
            ("A=1 a=2 b=3", Some("b")),
        ] {
            assert_eq!(difference(&site, &folder(copy)), expected.map(Path::new), "{copy}");
        }
    }
}
