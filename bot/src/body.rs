//! Where a body's bytes are held: in memory while it is small, then in a file without a name.

use std::fs::File;
use std::io::{self, Read, Seek, Write};

use bytes::Bytes;
use lcc_io::{Claim, Space, try_unblock};

use crate::Failure;

/// The size of the largest body that is held in memory.
const IN_MEMORY: u64 = 1 << 20;

/// The bytes of a response.
#[derive(Debug)]
pub enum Body {
    /// A body of up to 1 MiB.
    Memory(Vec<u8>),
    /// An unlinked file in the scratch folder. That of a [`Page`](crate::Page) is rewound.
    File(ScratchFile),
}

/// A file without a name, with the claim on its space. Reading it by [`Read`] gives that space
/// back as it goes, so that the disk never has to hold both the body and a copy of it.
pub struct ScratchFile {
    file: File,
    claim: Claim,
}

/// How large a body may be, and where a large one is kept.
#[derive(Clone)]
pub struct Limits {
    pub max_body: u64,
    pub space: Space,
}

/// The limits of one body, with the claim under which it is written and decoded.
#[derive(Clone)]
pub struct Allowance {
    pub(crate) max_body: u64,
    pub(crate) claim: Claim,
}

impl Limits {
    pub fn for_one_body(&self) -> Allowance {
        Allowance { max_body: self.max_body, claim: self.space.claim() }
    }
}

/// Gathers a body piece by piece, and moves it to a file when it outgrows memory.
pub struct Collector {
    body: Body,
    size: u64,
    room: Allowance,
}

impl Collector {
    /// Starts a body. `announced` is its `Content-Length`, or 0 if that is unknown.
    pub fn new(room: Allowance, announced: u64) -> Result<Self, Failure> {
        if announced > room.max_body {
            return Err(Failure::TooLarge { limit: room.max_body });
        }
        if announced > IN_MEMORY {
            room.claim.expect(announced)?;
        }
        let body = Body::Memory(Vec::with_capacity(announced.min(IN_MEMORY) as usize));
        Ok(Self { body, size: 0, room })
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
        if self.size > self.room.max_body {
            return Err(Failure::TooLarge { limit: self.room.max_body });
        }
        match &mut self.body {
            Body::Memory(held) if self.size <= IN_MEMORY => held.extend_from_slice(piece),
            Body::Memory(held) => {
                let claim = self.room.claim.clone();
                let file = claim.scratch_file().map_err(Failure::scratch)?;
                let mut scratch = ScratchFile { file, claim };
                scratch.append(held)?;
                scratch.append(piece)?;
                self.body = Body::File(scratch);
            }
            Body::File(scratch) => scratch.append(piece)?,
        }
        Ok(())
    }

    /// The whole body. If it is in a file, the caller must rewind that before reading.
    pub fn finish(self) -> Body {
        self.body
    }
}

impl ScratchFile {
    fn append(&mut self, bytes: &[u8]) -> Result<(), Failure> {
        self.claim.spend(bytes.len() as u64)?;
        self.file.write_all(bytes).map_err(Failure::scratch)
    }

    /// The file, at its start. Reading through this leaves it whole.
    pub fn rewound(&self) -> Result<&File, Failure> {
        (&self.file).rewind().map(|()| &self.file).map_err(Failure::scratch)
    }
}

impl Read for ScratchFile {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (start, length) = (self.file.stream_position()?, self.file.read(buffer)?);
        if length > 0 && punch_hole(&self.file, start, length as u64).is_err() {
            // Where the space cannot be given back, the copy needs its own.
            self.claim.spend(length as u64).map_err(io::Error::other)?;
        }
        Ok(length)
    }
}

#[cfg(target_os = "linux")]
fn punch_hole(file: &File, start: u64, length: u64) -> io::Result<()> {
    use rustix::fs::{FallocateFlags, fallocate};
    Ok(fallocate(file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, start, length)?)
}

#[cfg(not(target_os = "linux"))]
fn punch_hole(_: &File, _: u64, _: u64) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

impl std::fmt::Debug for ScratchFile {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.file.fmt(f)
    }
}
