//! Dictionary-compressed Zstandard (RFC 9842): a frame whose dictionary is the old version.

use std::io::{self, BufRead, Read, Write};

use sha2::Digest;
use zstd::stream::{read::Decoder, write::Encoder};

use crate::checked::Checked;
use crate::error::{Error, expect_end, read_array};

/// The start of the header. It declares a skippable frame of 32 bytes, so that any zstd decoder
/// passes over the base's hash.
const MAGIC: [u8; 8] = [0x5e, 0x2a, 0x4d, 0x18, 0x20, 0, 0, 0];
/// The length of what comes before the frame in a dcz delta.
pub const DCZ_HEADER: usize = MAGIC.len() + 32;
/// The compression level. Higher levels take three times as long on edited pages, to save 2%.
const LEVEL: i32 = 6;
/// The size of base above which long-distance matching is used, because the level's own tables no
/// longer cover the base.
const LONG_RANGE: usize = 128 << 10;
/// The largest base that can be a dictionary. Offsets have 31 bits, and span both versions.
const LARGEST_BASE: u64 = 1 << 30;

/// The header of a delta whose base has this SHA-256.
pub fn header(base: &[u8; 32]) -> Vec<u8> {
    [MAGIC.as_slice(), base].concat()
}

/// The largest window that every client has to accept.
fn window(base_size: u64) -> u64 {
    (base_size + base_size / 4).clamp(8 << 20, 128 << 20)
}

/// True if the window is large enough for the end of the new version to copy from the old one.
pub fn reaches(base_size: u64, size: u64) -> bool {
    base_size <= LARGEST_BASE && size <= window(base_size)
}

/// Compresses `new` with `old` as the dictionary. Each may have up to [`crate::IN_MEMORY`] bytes.
pub fn frame(old: &[u8], new: &[u8]) -> io::Result<Vec<u8>> {
    // A prefix is raw content even if it begins like a trained dictionary.
    let mut encoder = Encoder::with_ref_prefix(Vec::new(), LEVEL, old)?;
    encoder.set_pledged_src_size(Some(new.len() as u64))?;
    if old.len() > LONG_RANGE {
        encoder.window_log(23)?;
        encoder.long_distance_matching(true)?;
    }
    encoder.write_all(new)?;
    encoder.finish()
}

/// Applies a whole dcz delta, after checking that its header names this `base`.
pub fn apply(
    base: impl Read,
    mut delta: impl BufRead,
    out: &mut Checked<impl Write>,
) -> Result<(), Error> {
    if read_array(&mut delta)? != MAGIC {
        return Err(Error::corrupt("it does not begin like dcz"));
    }
    let (named, mut old): ([u8; 32], _) = (read_array(&mut delta)?, Vec::new());
    base.take(LARGEST_BASE).read_to_end(&mut old)?;
    if sha2::Sha256::digest(&old)[..] != named {
        return Err(Error::WrongBase);
    }
    apply_frame(&old, delta, out)
}

/// Decompresses a frame without a header, with `old` as its dictionary.
pub fn apply_frame(
    old: &[u8],
    mut frame: impl BufRead,
    out: &mut Checked<impl Write>,
) -> Result<(), Error> {
    let mut decoder = Decoder::with_ref_prefix(&mut frame, old)?.single_frame();
    decoder.window_log_max(window(old.len() as u64).next_power_of_two().ilog2())?;
    out.take_from(decoder, |error| match error.kind() {
        io::ErrorKind::Other => Error::corrupt(error),
        _ => Error::of_delta(error),
    })?;
    expect_end(frame)
}
