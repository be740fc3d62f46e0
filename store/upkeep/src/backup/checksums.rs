//! The list of a backup's files with their hashes, as `sha256sum --check` reads it.

use std::fs::File;
use std::io::{BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::{Path, PathBuf};

use lcc_io::At;
use lcc_io::files::if_present;
use lcc_model::Sha256;
use lcc_packs::PackId;
use lcc_store::folder::{CATALOG, PACKS, SPOOL, is_spooled_set};
use sha2::Digest;

use crate::{BackupError, Error, Result};

/// The name of the list.
pub const CHECKSUMS: &str = "SHA256SUMS";
/// How much of a file is in memory at once.
pub const PIECE: usize = 8 << 20;

/// A file's hash and size.
pub type HashAndSize = (Sha256, u64);

/// A list that is being written, with the number and size of its files so far.
pub struct Checksums {
    path: PathBuf,
    file: BufWriter<File>,
    pub files: u64,
    pub bytes: u64,
}

impl Checksums {
    pub fn create(folder: &Path) -> Result<Self> {
        let path = folder.join(CHECKSUMS);
        Ok(Self { file: BufWriter::new(create_private(&path)?), path, files: 0, bytes: 0 })
    }

    pub fn add(&mut self, name: &str, (sha256, size): HashAndSize) -> Result<()> {
        (self.files, self.bytes) = (self.files + 1, self.bytes + size);
        writeln!(self.file, "{sha256}  {name}").at("write", &self.path)?;
        Ok(())
    }

    /// Syncs it, and returns its own hash.
    pub fn finish(mut self) -> Result<Sha256> {
        self.file.flush().and_then(|()| self.file.get_ref().sync_all()).at("write", &self.path)?;
        hash_file(&self.path).map(|(sha256, _)| sha256)
    }

    /// The names and hashes in the list of `folder`, whose own hash is `expected`.
    pub fn read(
        folder: &Path,
        expected: Sha256,
    ) -> Result<impl Iterator<Item = Result<(String, Sha256)>>> {
        let path = folder.join(CHECKSUMS);
        let lines = BufReader::new(open_listed(&path)?).lines();
        check_hash(&path, hash_file(&path)?.0, expected)?;
        Ok(lines.map(move |line| {
            entry(&line.at("read", &path)?)
                .ok_or_else(|| damaged_file(&path, "lists a file that is no part of a cache"))
        }))
    }
}

/// Reads one line. `None` for any name but those of a cache's files, so that none leads out of the
/// folder.
fn entry(line: &str) -> Option<(String, Sha256)> {
    let (sha256, name) = line.split_once("  ")?;
    let is_known = match name.split_once('/') {
        Some((PACKS, pack)) => PackId::from_name(pack).is_some(),
        Some((SPOOL, set)) => is_spooled_set(set),
        _ => name == CATALOG,
    };
    is_known.then_some((name.into(), sha256.parse().ok()?))
}

pub fn damaged_file(file: &Path, fault: &'static str) -> Error {
    BackupError::Damaged { file: file.into(), fault }.into()
}

pub fn open_listed(path: &Path) -> Result<File> {
    if_present(File::open(path)).at("open", path)?.ok_or_else(|| damaged_file(path, "is missing"))
}

pub fn check_hash(path: &Path, found: Sha256, expected: Sha256) -> Result<()> {
    if found == expected { Ok(()) } else { Err(damaged_file(path, "is not as it was written")) }
}

/// Creates a file for its owner only: the catalog holds secrets, and the folder may have been made
/// by someone else.
pub fn create_private(path: &Path) -> Result<File> {
    Ok(File::options().write(true).create_new(true).mode(0o600).open(path).at("create", path)?)
}

/// Reads a file piece by piece. An empty piece is its end.
pub fn pieces_of(file: File, path: &Path) -> impl FnMut(u64) -> Result<Vec<u8>> {
    move |_| {
        let mut piece = Vec::new();
        (&file).take(PIECE as u64).read_to_end(&mut piece).at("read", path)?;
        Ok(piece)
    }
}

pub fn hash_file(path: &Path) -> Result<HashAndSize> {
    hash(pieces_of(File::open(path).at("open", path)?, path))
}

/// Writes a new file, and syncs it. `piece_at` is given the offset.
pub fn write_hashed(
    mut piece_at: impl FnMut(u64) -> Result<Vec<u8>>,
    to: &Path,
) -> Result<HashAndSize> {
    let mut file = create_private(to)?;
    let hashed = hash(|offset| {
        let piece = piece_at(offset)?;
        file.write_all(&piece).at("write", to)?;
        Ok(piece)
    })?;
    file.sync_all().at("sync", to)?;
    Ok(hashed)
}

fn hash(mut piece_at: impl FnMut(u64) -> Result<Vec<u8>>) -> Result<HashAndSize> {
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
