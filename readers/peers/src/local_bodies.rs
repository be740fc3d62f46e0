//! The bodies that this node can give its peers, and those that it is about to get. Reading them
//! blocks.

use std::collections::HashMap;
use std::fs::{self, File};
use std::os::unix::fs::{FileExt, MetadataExt};
use std::{io, path::PathBuf};

use lcc_model::Sha256;
use parking_lot::Mutex;

use crate::wire::{Availability, MAX_BYTES, Part};

/// How many large files are remembered as having the right hash.
const MAX_VERIFIED: usize = 1000;

/// The reader's function that returns, for each hash, a file that should have that hash.
pub type Lookup = Box<dyn Fn(&[Sha256]) -> Vec<Option<PathBuf>> + Send + Sync>;

/// A file's inode and change time. Any write to the file changes them.
type Stamp = (u64, i64, i64);

/// Finds bodies among the reader's files, and among those of the download that is under way.
pub struct LocalBodies {
    lookup: Lookup,
    /// The bodies of the latest download, which `lookup` does not know yet, and their files.
    under_way: Mutex<HashMap<Sha256, (Availability, PathBuf)>>,
    /// The large files whose hash was right, so that they are not hashed again for each part.
    verified: Mutex<HashMap<Sha256, Stamp>>,
}

impl LocalBodies {
    pub fn new(lookup: Lookup) -> Self {
        Self { lookup, under_way: Mutex::default(), verified: Mutex::default() }
    }

    /// Starts a download of these bodies into these files, and forgets the previous one.
    pub fn begin(&self, bodies: impl Iterator<Item = (Sha256, PathBuf)>) {
        *self.under_way.lock() =
            bodies.map(|(sha256, path)| (sha256, (Availability::Absent, path))).collect();
    }

    /// Records how far this node is with one body of the present download.
    pub fn set(&self, sha256: &Sha256, availability: Availability) {
        if let Some(entry) = self.under_way.lock().get_mut(sha256) {
            entry.0 = availability;
        }
    }

    /// Ends the download. Bodies that have not arrived are no longer shown as claimed or being
    /// fetched.
    pub fn end(&self) {
        self.under_way.lock().retain(|_, (availability, _)| *availability == Availability::Held);
    }

    pub fn availability(&self, hashes: &[Sha256]) -> Vec<Availability> {
        self.find(hashes).into_iter().map(|(availability, _)| availability).collect()
    }

    /// Reads each part. A part is `None` unless a file with the right hash holds it.
    pub fn read(&self, parts: &[Part]) -> Vec<Option<Vec<u8>>> {
        let hashes: Vec<_> = parts.iter().map(|part| part.sha256).collect();
        let read = |(part, (_, path)): (&Part, (_, Option<PathBuf>))| {
            // A file that has just arrived may be moved into its place meanwhile.
            let file = File::open(path?)
                .ok()
                .or_else(|| File::open(self.find(&[part.sha256]).pop()?.1?).ok())?;
            match self.read_part(&file, part) {
                Ok(bytes) => Some(bytes),
                Err(error) => {
                    tracing::debug!(%error, "cannot serve {}", part.sha256);
                    None
                }
            }
        };
        parts.iter().zip(self.find(&hashes)).map(read).collect()
    }

    /// The availability of each body, with its file if the body is held.
    fn find(&self, hashes: &[Sha256]) -> Vec<(Availability, Option<PathBuf>)> {
        let is_file = |path: &PathBuf| fs::symlink_metadata(path).is_ok_and(|it| it.is_file());
        let recent = |sha256| match self.under_way.lock().get(sha256).cloned()? {
            (Availability::Held, path) => Some((Availability::Held, Some(path))),
            (availability, _) => Some((availability, None)),
        };
        // The download is searched before the reader's files, so that a file that moves from the
        // one to the other is not missed.
        let recent: Vec<_> = hashes
            .iter()
            .map(|it| recent(it).filter(|(_, path)| path.as_ref().is_none_or(is_file)))
            .collect();
        let unknown = hashes.iter().zip(&recent).filter(|(_, recent)| recent.is_none());
        let unknown: Vec<_> = unknown.map(|(sha256, _)| *sha256).collect();
        let mut stored =
            if unknown.is_empty() { Vec::new() } else { (self.lookup)(&unknown) }.into_iter();
        let mut next_stored = || match stored.next().flatten().filter(is_file) {
            Some(path) => (Availability::Held, Some(path)),
            None => (Availability::Absent, None),
        };
        recent.into_iter().map(|recent| recent.unwrap_or_else(&mut next_stored)).collect()
    }

    /// Reads a part after checking the whole file's hash. A file that its user has edited is no
    /// longer the body, and peers must not see it.
    fn read_part(&self, file: &File, part: &Part) -> io::Result<Vec<u8>> {
        let metadata = file.metadata()?;
        let stamp = (metadata.ino(), metadata.ctime(), metadata.ctime_nsec());
        if self.verified.lock().get(&part.sha256) != Some(&stamp) {
            if Sha256::of_copy(file, io::sink())? != part.sha256 {
                return Err(io::Error::other("its file has been changed"));
            }
            if metadata.len() > MAX_BYTES {
                let mut verified = self.verified.lock();
                if verified.len() == MAX_VERIFIED {
                    verified.clear();
                }
                verified.insert(part.sha256, stamp);
            }
        }
        let mut bytes = vec![0; part.length as usize];
        file.read_exact_at(&mut bytes, part.offset)?;
        Ok(bytes)
    }
}
