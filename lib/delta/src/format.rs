//! The two delta formats, and the functions that make and apply a delta in either.

use std::io::{self, BufReader, Read, Seek, Write};

use crate::checked::Checked;
use crate::{Error, Expected, Signatures, dcz, gdiff, matcher, zstd_frame};

/// The largest version that is held in memory to make a delta.
pub const IN_MEMORY: u64 = 4 << 20;

/// The encoding of a delta.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Format {
    /// The Generic Diff Format, which can be applied in bounded memory.
    Gdiff,
    /// Dictionary-compressed Zstandard. Its deltas are smaller, but to apply one, both versions
    /// have to be in memory.
    Dcz,
}

/// Makes the delta that turns `old` into `new`.
pub fn make(format: Format, old: &[u8], new: &[u8]) -> io::Result<Vec<u8>> {
    let mut delta = Vec::new();
    write(format, (Expected::of(old), old), (Expected::of(new), new), &mut delta)?;
    Ok(delta)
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
        // The versions are too large for the window, so this frame does not use its dictionary.
        Format::Dcz => zstd::stream::copy_encode(new, out, 1),
    }
}

/// Writes to `out` the version that `delta` makes of `base`. After an error, `out` holds bytes that
/// must not be used.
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
