//! What this node has for its peers, and what it is about to get. Everything here blocks.

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::{io, path::PathBuf};

use lcc_model::Sha256;
use parking_lot::Mutex;

use crate::wire::{MOST_BYTES, Part, Stock};

const MOST_VERIFIED: usize = 1000;

/// For each hash, a file that should have it.
pub type Lookup = Box<dyn Fn(&[Sha256]) -> Vec<Option<PathBuf>> + Send + Sync>;

/// A file's inode and change time, which no write leaves as they were.
type Stamp = (u64, i64, i64);

pub struct Store {
    lookup: Lookup,
    /// The bodies of the latest download, which `lookup` does not know yet, and their files.
    under_way: Mutex<HashMap<Sha256, (Stock, PathBuf)>>,
    /// The large files whose hash was right.
    verified: Mutex<HashMap<Sha256, Stamp>>,
}

impl Store {
    pub fn new(lookup: Lookup) -> Self {
        Self { lookup, under_way: Mutex::default(), verified: Mutex::default() }
    }

    pub fn begin(&self, bodies: impl Iterator<Item = (Sha256, PathBuf)>) {
        *self.under_way.lock() =
            bodies.map(|(sha256, path)| (sha256, (Stock::None, path))).collect();
    }

    pub fn set(&self, sha256: &Sha256, stock: Stock) {
        if let Some(entry) = self.under_way.lock().get_mut(sha256) {
            entry.0 = stock;
        }
    }

    /// Withdraws every promise.
    pub fn end(&self) {
        self.under_way.lock().retain(|_, (stock, _)| *stock == Stock::Held);
    }

    pub fn stock(&self, hashes: &[Sha256]) -> Vec<Stock> {
        self.find(hashes).into_iter().map(|(stock, _)| stock).collect()
    }

    /// Each part's bytes, if a file that has the right hash holds them.
    pub fn read(&self, parts: &[Part]) -> Vec<Option<Vec<u8>>> {
        let hashes: Vec<_> = parts.iter().map(|part| part.sha256).collect();
        let read = |(part, (_, path)): (&Part, (_, Option<PathBuf>))| {
            // A file that has just arrived may be moved into its place meanwhile.
            let file = File::open(path?)
                .ok()
                .or_else(|| File::open(self.find(&[part.sha256]).pop()?.1?).ok())?;
            let read = self.read_part(&file, part);
            read.inspect_err(|error| tracing::debug!(%error, "cannot serve {}", part.sha256)).ok()
        };
        parts.iter().zip(self.find(&hashes)).map(read).collect()
    }

    fn find(&self, hashes: &[Sha256]) -> Vec<(Stock, Option<PathBuf>)> {
        let is_file = |path: &PathBuf| fs::symlink_metadata(path).is_ok_and(|it| it.is_file());
        let recent = |sha256| match self.under_way.lock().get(sha256).cloned()? {
            (Stock::Held, path) => Some((Stock::Held, Some(path))),
            (stock, _) => Some((stock, None)),
        };
        // In this order, a file that moves from the one to the other is not missed.
        let recent: Vec<_> = hashes
            .iter()
            .map(|it| recent(it).filter(|(_, path)| path.as_ref().is_none_or(is_file)))
            .collect();
        let unknown = hashes.iter().zip(&recent).filter(|(_, recent)| recent.is_none());
        let unknown: Vec<_> = unknown.map(|(sha256, _)| *sha256).collect();
        let mut stored =
            if unknown.is_empty() { Vec::new() } else { (self.lookup)(&unknown) }.into_iter();
        let mut next_stored = || match stored.next().flatten().filter(is_file) {
            Some(path) => (Stock::Held, Some(path)),
            None => (Stock::None, None),
        };
        recent.into_iter().map(|recent| recent.unwrap_or_else(&mut next_stored)).collect()
    }

    /// A file that its user has edited is neither the body nor the peers' business.
    fn read_part(&self, file: &File, part: &Part) -> io::Result<Vec<u8>> {
        let metadata = file.metadata()?;
        let stamp = (metadata.ino(), metadata.ctime(), metadata.ctime_nsec());
        if self.verified.lock().get(&part.sha256) != Some(&stamp) {
            if Sha256::of_copy(file, io::sink())? != part.sha256 {
                return Err(io::Error::other("its file has been changed"));
            }
            if metadata.len() > MOST_BYTES {
                let mut verified = self.verified.lock();
                if verified.len() == MOST_VERIFIED {
                    verified.clear();
                }
                verified.insert(part.sha256, stamp);
            }
        }
        let mut bytes = vec![0; part.length as usize];
        file.read_exact_at(&mut bytes, part.offset).map(|()| bytes)
    }
}
