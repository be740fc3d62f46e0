//! The list of a backup's files with their hashes, as `sha256sum --check` reads it.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use lcc_model::Sha256;
use sha2::Digest;

use super::BackupError;
use crate::catalog::PackId;
use crate::place::{CATALOG, PACKS, SPOOL, is_spooled_set};
use crate::{Error, Result, content::unless_gone, disk::At};

pub const INVENTORY: &str = "SHA256SUMS";
/// How much of a file is in memory at once.
pub const PIECE: usize = 8 << 20;

/// A file's hash and size.
pub type Measure = (Sha256, u64);

pub struct Inventory {
    path: PathBuf,
    file: BufWriter<File>,
    pub files: u64,
    pub bytes: u64,
}

impl Inventory {
    pub fn create(folder: &Path) -> Result<Self> {
        let path = folder.join(INVENTORY);
        Ok(Self { file: BufWriter::new(create(&path)?), path, files: 0, bytes: 0 })
    }

    pub fn add(&mut self, name: &str, (sha256, size): Measure) -> Result<()> {
        (self.files, self.bytes) = (self.files + 1, self.bytes + size);
        writeln!(self.file, "{sha256}  {name}").at("write", &self.path)
    }

    /// Syncs it, and returns its own hash.
    pub fn finish(mut self) -> Result<Sha256> {
        self.file.flush().and_then(|()| self.file.get_ref().sync_all()).at("write", &self.path)?;
        measure(&self.path).map(|(sha256, _)| sha256)
    }

    /// The names and hashes in the inventory of `folder`, whose own hash is `expected`.
    pub fn read(
        folder: &Path,
        expected: Sha256,
    ) -> Result<impl Iterator<Item = Result<(String, Sha256)>>> {
        let path = folder.join(INVENTORY);
        let lines = BufReader::new(open_listed(&path)?).lines();
        check_hash(&path, measure(&path)?.0, expected)?;
        Ok(lines.map(move |line| {
            entry(&line.at("read", &path)?)
                .ok_or_else(|| damaged(&path, "lists a file that is no part of a cache"))
        }))
    }
}

/// No name may lead out of the folder.
fn entry(line: &str) -> Option<(String, Sha256)> {
    let (sha256, name) = line.split_once("  ")?;
    let is_known = match name.split_once('/') {
        Some((PACKS, pack)) => PackId::from_name(pack).is_some(),
        Some((SPOOL, set)) => is_spooled_set(set),
        _ => name == CATALOG,
    };
    is_known.then_some((name.into(), sha256.parse().ok()?))
}

pub fn damaged(file: &Path, fault: &'static str) -> Error {
    BackupError::Damaged { file: file.into(), fault }.into()
}

pub fn open_listed(path: &Path) -> Result<File> {
    unless_gone(File::open(path)).at("open", path)?.ok_or_else(|| damaged(path, "is missing"))
}

pub fn check_hash(path: &Path, found: Sha256, expected: Sha256) -> Result<()> {
    if found == expected { Ok(()) } else { Err(damaged(path, "is not as it was written")) }
}

/// For its owner only: the catalog holds secrets, and the folder may have been made by someone else.
pub fn create(path: &Path) -> Result<File> {
    File::options().write(true).create_new(true).mode(0o600).open(path).at("create", path)
}

/// Reads a file piece by piece. An empty piece is its end.
pub fn pieces_of(file: File, path: &Path) -> impl FnMut(u64) -> Result<Vec<u8>> {
    move |_| {
        let mut piece = Vec::new();
        (&file).take(PIECE as u64).read_to_end(&mut piece).at("read", path).map(|_| piece)
    }
}

pub fn measure(path: &Path) -> Result<Measure> {
    hash(pieces_of(File::open(path).at("open", path)?, path))
}

/// Writes a new file, and syncs it. `piece_at` is given the offset.
pub fn copy(mut piece_at: impl FnMut(u64) -> Result<Vec<u8>>, to: &Path) -> Result<Measure> {
    let mut file = create(to)?;
    let measure = hash(|offset| {
        let piece = piece_at(offset)?;
        file.write_all(&piece).at("write", to).map(|()| piece)
    })?;
    file.sync_all().at("sync", to).map(|()| measure)
}

fn hash(mut piece_at: impl FnMut(u64) -> Result<Vec<u8>>) -> Result<Measure> {
    let (mut hasher, mut size) = (sha2::Sha256::new(), 0);
    loop {
        let piece = piece_at(size)?;
        if piece.is_empty() {
            return Ok((Sha256(hasher.finalize().into()), size));
        }
        hasher.update(&piece);
        size += piece.len() as u64;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_files_of_a_cache_can_be_listed() {
        let is_read = |name| entry(&format!("{}  {name}", Sha256::of(b""))).is_some();
        assert!(["catalog.sqlite", "packs/00ff.pack", "spool/1-2-3.set"].into_iter().all(is_read));
        let others = ["notes", "/catalog.sqlite", "packs/../1.pack", "spool/../../1.set"];
        assert!(!others.into_iter().any(is_read));
    }
}
