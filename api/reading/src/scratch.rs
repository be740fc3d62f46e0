//! A file without a name that has been written, and that many may read at once.

use std::fs::File;
use std::io::{self, BufWriter, Read};
use std::{os::unix::fs::FileExt, sync::Arc};

use axum::body::Body;
use lcc_io::ScratchWriter;

use crate::streaming::blocking_body;

/// How much is read at a time for a response.
const PIECE: u64 = 64 << 10;

/// A temporary file that is open for reading. Each clone reads on from its own offset.
#[derive(Clone)]
pub struct ScratchFile {
    file: Arc<File>,
    offset: u64,
    pub size: u64,
}

impl ScratchFile {
    /// Flushes a file that has been written, and reads it from the start.
    pub fn of(written: BufWriter<ScratchWriter>) -> io::Result<Self> {
        let file = written.into_inner()?.into_file();
        Ok(Self { size: file.metadata()?.len(), file: file.into(), offset: 0 })
    }

    /// The rest of the file, as the body of a response.
    pub fn into_body(mut self) -> Body {
        let pieces = std::iter::from_fn(move || {
            let mut piece = vec![0; PIECE.min(self.size - self.offset) as usize];
            if piece.is_empty() {
                return None;
            }
            Some(self.read_exact(&mut piece).map(|()| piece))
        });
        blocking_body(pieces, None)
    }
}

impl Read for ScratchFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.file.read_at(buffer, self.offset)?;
        self.offset += length as u64;
        Ok(length)
    }
}
