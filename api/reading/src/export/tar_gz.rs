//! A gzipped tar file: the content, and last of all `manifest.json`.

use std::io::{self, BufWriter, Read, Write};

use flate2::write::GzEncoder;
use jiff::Timestamp;
use lcc_catalog::Cursors;
use lcc_io::{ScratchWriter, Space};
use lcc_model::{Document, Removal, Rendition};

use serde::Serialize;

use super::entry_name::entry_name;
use super::format::{Format, GZIP, PIECE};
use crate::scratch::ScratchFile;

/// Every entry of a tar file is padded to a multiple of this size.
const BLOCK: u64 = 512;

/// Writes an export as a gzipped tar file.
pub struct TarGz {
    /// What is added to each document's name.
    suffix: &'static str,
    archive: tar::Builder<GzEncoder<Vec<u8>>>,
    /// The size of the entry that is being written.
    size: u64,
    /// The manifest's `documents` and `removed`. `None` once the manifest has been begun.
    arrays: Option<[Array; 2]>,
    /// What is left to write of the manifest.
    manifest: Box<dyn Read + Send>,
}

/// The inside of a JSON array, in a scratch file.
struct Array {
    file: BufWriter<ScratchWriter>,
    size: u64,
}

/// A document in the manifest.
#[derive(Serialize)]
struct Listed<'a> {
    /// `None` if the bytes are lost, and wait to be fetched again.
    path: Option<&'a str>,
    #[serde(flatten)]
    document: &'a Document,
}

/// A removal in the manifest.
#[derive(Serialize)]
struct Removed<'a> {
    /// Where an earlier export had it.
    path: String,
    #[serde(flatten)]
    removal: &'a Removal,
}

impl Array {
    fn push(&mut self, value: &impl Serialize) -> io::Result<()> {
        let text = format!(
            "{}\n  {}",
            if self.size == 0 { "" } else { "," },
            serde_json::to_string(value)?
        );
        self.size += text.len() as u64;
        self.file.write_all(text.as_bytes())
    }
}

impl TarGz {
    pub fn new(scratch: &Space, rendition: Rendition) -> io::Result<Self> {
        let array =
            || scratch.scratch_writer().map(|file| Array { file: BufWriter::new(file), size: 0 });
        let archive = tar::Builder::new(GzEncoder::new(Vec::new(), GZIP));
        Ok(Self {
            suffix: if rendition.is_bytes() { "" } else { ".md" },
            archive,
            size: 0,
            arrays: Some([array()?, array()?]),
            manifest: Box::new(io::empty()),
        })
    }

    /// Writes only the header. The builder takes the size from it, and the bytes follow in pieces.
    fn begin_entry(&mut self, name: &str, size: u64, modified: Timestamp) -> io::Result<()> {
        let mut header = tar::Header::new_gnu();
        header.set_entry_type(tar::EntryType::Regular);
        header.set_size(size);
        header.set_mode(0o644);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(modified.as_second().try_into().unwrap_or(0));
        self.size = size;
        self.archive.append_data(&mut header, name, io::empty())
    }

    fn begin_manifest(
        &mut self,
        [documents, removed]: [Array; 2],
        cursor: &Cursors,
        more: bool,
    ) -> io::Result<()> {
        let start = format!("{{\"cursor\": \"{cursor}\", \"more\": {more},\n\"documents\": [");
        let (middle, end) = (&b"\n],\n\"removed\": ["[..], &b"\n]}\n"[..]);
        let size = (start.len() + middle.len() + end.len()) as u64 + documents.size + removed.size;
        let first_half = io::Cursor::new(start).chain(ScratchFile::of(documents.file)?);
        self.manifest =
            Box::new(first_half.chain(middle).chain(ScratchFile::of(removed.file)?).chain(end));
        self.begin_entry("manifest.json", size, Timestamp::now())
    }
}

impl Format for TarGz {
    const MEDIA_TYPE: &str = "application/gzip";

    fn begin(&mut self, _: &mut Vec<u8>) -> io::Result<()> {
        Ok(())
    }

    fn document(&mut self, document: &Document, content: bool, _: &mut Vec<u8>) -> io::Result<()> {
        let name = content
            .then(|| entry_name(document.provider, &document.url, &document.mime) + self.suffix);
        if let Some([documents, _]) = &mut self.arrays {
            documents.push(&Listed { path: name.as_deref(), document })?;
        }
        if let Some(name) = name {
            self.begin_entry(&name, document.size, document.modified_at)?;
        }
        Ok(())
    }

    fn content(&mut self, piece: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        let gzip = self.archive.get_mut();
        gzip.write_all(piece)?;
        out.append(gzip.get_mut());
        Ok(())
    }

    fn end_content(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        let padding = self.size.next_multiple_of(BLOCK) - self.size;
        self.content(&[0; BLOCK as usize][..padding as usize], out)
    }

    fn removal(&mut self, removal: &Removal, _: &mut Vec<u8>) -> io::Result<()> {
        let path = entry_name(removal.provider, &removal.url, &removal.mime) + self.suffix;
        if let Some([_, removed]) = &mut self.arrays {
            removed.push(&Removed { path, removal })?;
        }
        Ok(())
    }

    fn end(&mut self, cursor: &Cursors, more: bool, out: &mut Vec<u8>) -> io::Result<bool> {
        if let Some(arrays) = self.arrays.take() {
            self.begin_manifest(arrays, cursor, more)?;
        }
        let mut piece = Vec::new();
        if self.manifest.by_ref().take(PIECE as u64).read_to_end(&mut piece)? > 0 {
            self.content(&piece, out)?;
            return Ok(false);
        }
        self.end_content(out)?;
        self.archive.finish()?;
        self.archive.get_mut().try_finish()?;
        out.append(self.archive.get_mut().get_mut());
        Ok(true)
    }
}
