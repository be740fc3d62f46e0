//! The output of a delta, held to the size and hash that it must have.

use std::io::{self, Read, Write};

use sha2::Digest;

use crate::{Error, Expected};

pub struct Checked<W> {
    out: W,
    expected: Expected,
    hasher: sha2::Sha256,
    written: u64,
    buffer: Vec<u8>,
}

impl<W: Write> Checked<W> {
    pub fn new(out: W, expected: Expected) -> Self {
        let buffer = vec![0; expected.size.clamp(1, 64 << 10) as usize];
        Self { out, expected, hasher: sha2::Sha256::new(), written: 0, buffer }
    }

    /// Takes all of `source`, and says how much that was. `read_error` explains a failure to read it.
    pub fn take_from(
        &mut self,
        mut source: impl Read,
        read_error: fn(io::Error) -> Error,
    ) -> Result<u64, Error> {
        let before = self.written;
        loop {
            let piece = match source.read(&mut self.buffer) {
                Ok(0) => return Ok(self.written - before),
                Ok(length) => &self.buffer[..length],
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                Err(error) => return Err(read_error(error)),
            };
            self.written += piece.len() as u64;
            if self.written > self.expected.size {
                return Err(Error::TooLarge(self.expected.size));
            }
            self.hasher.update(piece);
            self.out.write_all(piece)?;
        }
    }

    pub fn finish(mut self) -> Result<(), Error> {
        let found = Expected { sha256: self.hasher.finalize().into(), size: self.written };
        if found == self.expected { Ok(self.out.flush()?) } else { Err(Error::Mismatch) }
    }
}
