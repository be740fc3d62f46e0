//! Where a body's bytes are held: in memory while it is small, then in a file without a name.

use std::io::{Seek, Write};
use std::{fs::File, path::Path, sync::Arc};

use bytes::Bytes;
use lcc_io::try_unblock;

use crate::Failure;

/// The size of the largest body that is held in memory.
const IN_MEMORY: u64 = 1 << 20;

/// The bytes of a response.
#[derive(Debug)]
pub enum Body {
    /// A body of up to 1 MiB.
    Memory(Vec<u8>),
    /// An unlinked file in the scratch folder. That of a [`Page`](crate::Page) is rewound.
    File(File),
}

/// How large a body may be, and where a large one is kept.
#[derive(Clone)]
pub struct Limits {
    pub max_body: u64,
    pub scratch_dir: Arc<Path>,
}

/// Gathers a body piece by piece, and moves it to a file when it outgrows memory.
pub struct Collector {
    body: Body,
    size: u64,
    limits: Limits,
}

impl Collector {
    /// Starts a body. `announced` is its `Content-Length`, or 0 if that is unknown.
    pub fn new(limits: Limits, announced: u64) -> Result<Self, Failure> {
        if announced > limits.max_body {
            return Err(Failure::TooLarge { limit: limits.max_body });
        }
        let body = Body::Memory(Vec::with_capacity(announced.min(IN_MEMORY) as usize));
        Ok(Self { body, size: 0, limits })
    }

    /// Like [`Self::push`], but does any writing to disk on a blocking thread.
    pub async fn receive(mut self, piece: Bytes) -> Result<Self, Failure> {
        if self.size + piece.len() as u64 <= IN_MEMORY {
            self.push(&piece)?;
            return Ok(self);
        }
        try_unblock(move || {
            self.push(&piece)?;
            Ok(self)
        })
        .await?
    }

    /// Appends a piece. It blocks if the body is in a file.
    pub fn push(&mut self, piece: &[u8]) -> Result<(), Failure> {
        self.size += piece.len() as u64;
        if self.size > self.limits.max_body {
            return Err(Failure::TooLarge { limit: self.limits.max_body });
        }
        match &mut self.body {
            Body::Memory(held) if self.size <= IN_MEMORY => held.extend_from_slice(piece),
            Body::Memory(held) => {
                let mut file =
                    tempfile::tempfile_in(&self.limits.scratch_dir).map_err(Failure::scratch)?;
                file.write_all(held).map_err(Failure::scratch)?;
                file.write_all(piece).map_err(Failure::scratch)?;
                self.body = Body::File(file);
            }
            Body::File(file) => file.write_all(piece).map_err(Failure::scratch)?,
        }
        Ok(())
    }

    /// The whole body. If it is in a file, the caller must [`rewind`] that before reading.
    pub fn finish(self) -> Body {
        self.body
    }
}

/// Goes back to the start of a body's file.
pub fn rewind(mut file: &File) -> Result<(), Failure> {
    file.rewind().map_err(Failure::scratch)
}
