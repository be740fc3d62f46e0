//! Where a body's bytes are held: in memory while it is small, then in a file without a name.

use std::io::{Seek, Write};
use std::{fs::File, path::Path, sync::Arc};

use bytes::Bytes;
use lcc_io::try_unblock;

use crate::Failure;

const IN_MEMORY: u64 = 1 << 20;

#[derive(Debug)]
pub enum Body {
    /// Up to 1 MiB.
    Memory(Vec<u8>),
    /// An unlinked file in the scratch folder, rewound.
    File(File),
}

#[derive(Clone)]
pub struct Limits {
    pub max_body: u64,
    pub scratch_dir: Arc<Path>,
}

/// A body that is still growing.
pub struct Collector {
    body: Body,
    size: u64,
    limits: Limits,
}

impl Collector {
    pub fn new(limits: Limits, announced: u64) -> Result<Self, Failure> {
        if announced > limits.max_body {
            return Err(Failure::TooLarge { limit: limits.max_body });
        }
        let body = Body::Memory(Vec::with_capacity(announced.min(IN_MEMORY) as usize));
        Ok(Self { body, size: 0, limits })
    }

    /// Like [`Self::push`], but leaves the async thread if the disk is needed.
    pub async fn receive(mut self, piece: Bytes) -> Result<Self, Failure> {
        if self.size + piece.len() as u64 <= IN_MEMORY {
            return self.push(&piece).map(|()| self);
        }
        try_unblock(move || self.push(&piece).map(|()| self)).await?
    }

    pub fn push(&mut self, piece: &[u8]) -> Result<(), Failure> {
        self.size += piece.len() as u64;
        if self.size > self.limits.max_body {
            return Err(Failure::TooLarge { limit: self.limits.max_body });
        }
        match &mut self.body {
            Body::Memory(held) if self.size <= IN_MEMORY => held.extend_from_slice(piece),
            Body::Memory(held) => {
                let spilled =
                    tempfile::tempfile_in(&self.limits.scratch_dir).and_then(|mut file| {
                        file.write_all(held)?;
                        file.write_all(piece).map(|()| file)
                    });
                self.body = Body::File(spilled.map_err(Failure::scratch)?);
            }
            Body::File(file) => file.write_all(piece).map_err(Failure::scratch)?,
        }
        Ok(())
    }

    /// A file is left at its end.
    pub fn finish(self) -> Body {
        self.body
    }
}

pub fn rewind(mut file: &File) -> Result<(), Failure> {
    file.rewind().map_err(Failure::scratch)
}
