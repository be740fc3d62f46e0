//! Makes and applies deltas: GDIFF, and dcz (RFC 9842). It opens no file and no socket.
//!
//! Versions of up to [`IN_MEMORY`] bytes are compared byte by byte. Larger ones stream through
//! [`Signatures`], as does a version that only the other side holds. Whatever the format, a result
//! is checked against its size and SHA-256.

pub mod batch;
mod checked;
mod dcz;
mod edits;
mod error;
mod gdiff;
mod matcher;
mod signatures;
#[cfg(test)]
mod tests;
mod zstd_frame;

use std::io::{self, BufReader, Read, Seek, Write};

use sha2::Digest;

use checked::Checked;
pub use dcz::DCZ_HEADER;
pub use error::Error;
pub use signatures::Signatures;

/// The largest version that is held in memory to make a delta.
pub const IN_MEMORY: u64 = 4 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Format {
    Gdiff,
    /// The smaller one. To apply it, both versions have to be in memory.
    Dcz,
}

/// What identifies a version.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Expected {
    pub sha256: [u8; 32],
    pub size: u64,
}

impl Expected {
    pub fn of(bytes: &[u8]) -> Self {
        Self { sha256: sha2::Sha256::digest(bytes).into(), size: bytes.len() as u64 }
    }
}

/// The delta that turns `old` into `new`.
pub fn make(format: Format, old: &[u8], new: &[u8]) -> io::Result<Vec<u8>> {
    let mut delta = Vec::new();
    write(format, (Expected::of(old), old), (Expected::of(new), new), &mut delta).map(|()| delta)
}

/// Like [`make`], in bounded memory. Each version is read once.
pub fn write(
    format: Format,
    (base, mut old): (Expected, impl Read),
    (result, mut new): (Expected, impl Read),
    mut out: impl Write,
) -> io::Result<()> {
    if format == Format::Dcz {
        out.write_all(&dcz::header(&base.sha256))?;
    }
    if base.size.max(result.size) <= IN_MEMORY {
        let (mut old_bytes, mut new_bytes) = (Vec::new(), Vec::new());
        old.read_to_end(&mut old_bytes)?;
        new.read_to_end(&mut new_bytes)?;
        return match format {
            Format::Gdiff => matcher::compare(&old_bytes, &new_bytes, gdiff::Writer::new(out)?),
            Format::Dcz => out.write_all(&dcz::frame(&old_bytes, &new_bytes)?),
        };
    }
    match format {
        Format::Gdiff => Signatures::fine(old, base.size)?.gdiff(new, out),
        Format::Dcz if dcz::reaches(base.size, result.size) => {
            let frame = zstd_frame::Writer::new(out, base.size, result.size)?;
            Signatures::fine(old, base.size)?.compare(new, frame)
        }
        // A frame need not use its dictionary.
        Format::Dcz => zstd::stream::copy_encode(new, out, 1),
    }
}

/// Writes what `delta` makes of `base`. After an error, `out` holds bytes that must not be used.
pub fn apply(
    format: Format,
    base: impl Read + Seek,
    delta: impl Read,
    expected: Expected,
    out: impl Write,
) -> Result<(), Error> {
    let (delta, mut out) = (BufReader::new(delta), Checked::new(out, expected));
    match format {
        Format::Gdiff => gdiff::apply(base, delta, &mut out)?,
        Format::Dcz => dcz::apply(base, delta, &mut out)?,
    }
    out.finish()
}
