//! Scans a site's folder, and reads only the files whose inodes have changed.

use std::fs::{self, DirEntry, File, FileType, Metadata};
use std::io::{self, BufRead, BufReader, ErrorKind};
use std::os::unix::{ffi::OsStrExt, ffi::OsStringExt, fs::MetadataExt};
use std::path::{Path, PathBuf};
use std::{num::NonZero, thread};

use jiff::Timestamp;
use lcc_io::At;
use lcc_model::Md5;
use md5::Digest;
use parking_lot::Mutex;

use crate::listing::{ContentId, Item, Key, Listing, Stamp};
use crate::rules::{Rules, as_path, is_hidden};
use crate::{Error, Event, Observer, ledger::Ledger};

/// The coarsest resolution of file times, in seconds. A file that is newer than this could change
/// again and keep its times.
const TICK: i64 = 2;
const MAX_THREADS: usize = 8;

/// One scan of a site, which several threads share. It goes one level of folders at a time.
struct Scan<'a> {
    root: PathBuf,
    /// When the scan began, in epoch seconds.
    started: i64,
    rules: &'a Rules,
    ledger: &'a Ledger,
    observer: Observer<'a>,
    listing: Mutex<Listing>,
    /// The folders that have been found and are yet to be read.
    found: Mutex<Vec<Folder>>,
}

/// A folder that is to be read.
struct Folder {
    /// The path within the site: empty, or ending in `/`.
    path: Vec<u8>,
    /// The path on disk, with links resolved.
    real: PathBuf,
    /// The folders in which links were followed on the way here. A link back to one is a loop.
    link_folders: Vec<PathBuf>,
}

/// A file of the folder that is being read.
struct SiteFile {
    name: Vec<u8>,
    inode: Inode,
}

/// As much of a file's metadata as matters.
struct Inode {
    /// `None` if the file is so new that a further edit might not change its times.
    stamp: Option<Stamp>,
    len: u64,
    /// In epoch seconds.
    modified: i64,
}

/// Lists the files under `dir`. A file whose stamp is the one in the `ledger` is not hashed again.
pub fn scan(
    dir: &Path,
    rules: &Rules,
    ledger: &Ledger,
    observer: Observer,
) -> Result<Listing, Error> {
    let root = dir.canonicalize().at("read the folder", dir)?;
    let top = Folder { path: Vec::new(), real: root.clone(), link_folders: Vec::new() };
    let started = Timestamp::now().as_second();
    let (listing, found) = Default::default();
    let scan = Scan { root, started, rules, ledger, observer, listing, found };
    scan.read(&top).at("read the folder", dir)?;

    let threads = thread::available_parallelism().map_or(1, NonZero::get).min(MAX_THREADS);
    while !scan.found.lock().is_empty() {
        let level = Mutex::new(std::mem::take(&mut *scan.found.lock()));
        let next = || level.lock().pop();
        thread::scope(|scope| {
            for _ in 0..threads {
                scope.spawn(|| {
                    while let Some(folder) = next() {
                        if let Err(error) = scan.read(&folder) {
                            scan.skip(&folder.real, rules.url(&folder.path), &error);
                        }
                    }
                });
            }
        });
    }
    Ok(scan.listing.into_inner().finish())
}

impl Scan<'_> {
    /// Adds the files of one folder to the listing, and queues its subfolders.
    fn read(&self, folder: &Folder) -> io::Result<()> {
        let mut files = Vec::new();
        for entry in fs::read_dir(&folder.real)? {
            let entry = entry?;
            let name = entry.file_name().into_vec();
            let path = [&folder.path[..], &name].concat();
            if name.starts_with(b".") || self.rules.excludes(&path, true) {
                continue;
            }
            match self.visit(folder, &entry, path) {
                Ok(inode) => files.extend(inode.map(|inode| SiteFile { name, inode })),
                // The entry's URL depends on what kind of file it is, so the gap is the whole
                // folder.
                Err(error) => self.skip(&entry.path(), self.rules.url(&folder.path), &error),
            }
        }

        files.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        let has =
            |name: &[u8]| files.binary_search_by(|site_file| site_file.name[..].cmp(name)).is_ok();
        let url = self.rules.url(&folder.path);
        for batch in files.chunks(256) {
            let mut items = Vec::with_capacity(batch.len());
            for site_file in batch {
                let urls = self.rules.file_urls(&url, &site_file.name, has);
                let file = || folder.real.join(as_path(&site_file.name));
                match self.item(Key::new(&urls.url, urls.view), &site_file.inode, file) {
                    Ok(item) => items.push(Item { fetch: urls.fetch.map(Into::into), ..item }),
                    Err(error) => self.skip(&file(), urls.url, &error),
                }
            }
            let mut listing = self.listing.lock();
            listing.items.append(&mut items);
            (self.observer)(Event::Found(listing.items.len() as u64));
        }
        Ok(())
    }

    /// Gives the inode of `entry` if it is a file of the site. If it is a folder, queues it
    /// instead.
    fn visit(&self, parent: &Folder, entry: &DirEntry, path: Vec<u8>) -> io::Result<Option<Inode>> {
        let mut kind: FileType = entry.file_type()?;
        let mut target = None;
        if kind.is_symlink() {
            let Some(real) = self.follow(parent, &entry.path())? else { return Ok(None) };
            kind = fs::metadata(&real)?.file_type();
            target = Some(real);
        }
        if kind.is_dir() {
            let mut link_folders = parent.link_folders.clone();
            link_folders.extend(target.is_some().then(|| parent.real.clone()));
            let real = target.unwrap_or_else(|| entry.path());
            self.found.lock().push(Folder { path: [&path[..], b"/"].concat(), real, link_folders });
        } else if kind.is_file() && self.rules.selects(&path) {
            let metadata = target.map_or_else(|| entry.metadata(), fs::metadata)?;
            return Ok(Some(self.inode(&metadata)));
        }
        Ok(None)
    }

    /// Where a link leads, unless that is nowhere, out of the site, to a hidden file or in a circle.
    fn follow(&self, parent: &Folder, link: &Path) -> io::Result<Option<PathBuf>> {
        let real = match link.canonicalize() {
            Ok(real) => real,
            Err(error) if error.kind() == ErrorKind::PermissionDenied => return Err(error),
            Err(_) => return Ok(None),
        };
        let inside = real.strip_prefix(&self.root);
        let is_public = inside.is_ok_and(|path| !is_hidden(path.as_os_str().as_bytes()));
        let circles =
            parent.link_folders.iter().chain([&parent.real]).any(|dir| dir.starts_with(&real));
        Ok((is_public && !circles).then_some(real))
    }

    fn inode(&self, metadata: &Metadata) -> Inode {
        let (modified, changed) = (metadata.mtime(), metadata.ctime());
        let is_fresh =
            changed >= self.started - TICK || self.started.abs_diff(modified) <= TICK as u64;
        // The change time shows an edit even if the modification time was put back.
        let (inode, len) = (metadata.ino() as i64, metadata.len() as i64);
        let marks = [inode, len, modified, metadata.mtime_nsec(), changed, metadata.ctime_nsec()];
        let stamp = (!is_fresh).then(|| Stamp::of(marks.map(i64::to_le_bytes).as_flattened()));
        Inode { stamp, len: metadata.len(), modified }
    }

    /// The listing's item for a file, which is hashed unless the ledger shows it to be untouched.
    fn item(&self, key: Key, inode: &Inode, file: impl Fn() -> PathBuf) -> io::Result<Item> {
        let old = self.ledger.get(&key);
        let untouched = old.filter(|old| inode.stamp.is_some() && old.content.stamp == inode.stamp);
        let md5 = match untouched.and_then(|old| old.content.md5) {
            Some(md5) => md5,
            None => md5_of(&file())?,
        };
        Ok(Item {
            // Sharing the ledger's copy of the key saves a third of the memory.
            key: old.map_or(key, |old| old.key.clone()),
            content: ContentId { md5: Some(md5), stamp: inode.stamp },
            len: Some(inode.len),
            mtime: Timestamp::from_second(inode.modified.max(0)).ok(),
            fetch: None,
        })
    }

    /// Warns of an unreadable file, and makes `url` a gap so that nothing under it is removed. A
    /// file that has simply gone needs neither.
    fn skip(&self, file: &Path, url: String, error: &io::Error) {
        if error.kind() == ErrorKind::NotFound {
            return;
        }
        let warning = format!("cannot read {}: {error}; it is left as it was", file.display());
        (self.observer)(Event::Warning(warning));
        let mut listing = self.listing.lock();
        listing.gaps.insert(url);
        listing.unusable += 1;
    }
}

fn md5_of(path: &Path) -> io::Result<Md5> {
    let mut file = BufReader::with_capacity(64 << 10, File::open(path)?);
    let mut hasher = md5::Md5::new();
    while !file.fill_buf()?.is_empty() {
        hasher.update(file.buffer());
        file.consume(file.buffer().len());
    }
    Ok(Md5(hasher.finalize().into()))
}
