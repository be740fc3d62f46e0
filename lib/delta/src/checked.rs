//! Checks the result of a delta against the size and hash that it must have.

use std::io::{self, Read, Write};

use sha2::Digest;

use crate::{Error, Expected};

/// An output that hashes what it is given, and refuses more than the expected size.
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

    /// Copies all of `source` to the output, and returns how many bytes that was. `read_error`
    /// converts a failure to read `source`.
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

    /// Checks the size and the hash of all that was written, and flushes the output.
    pub fn finish(mut self) -> Result<(), Error> {
        let found = Expected { sha256: self.hasher.finalize().into(), size: self.written };
        if found == self.expected { Ok(self.out.flush()?) } else { Err(Error::Mismatch) }
    }
}
