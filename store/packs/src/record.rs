//! The format of one body in a pack: a header, then a block for each mebibyte of content.
//!
//! A block is checked before any of it is used, so damaged bytes are never served, and a range
//! is reached without decompressing what lies before it. Numbers are little-endian.

use std::{cell::RefCell, io};

use lcc_model::{Digests, Md5, Sha256};
use zstd::bulk::Compressor;
use zstd::zstd_safe::{DCtx, DDict};

pub const MAGIC: &[u8; 4] = b"BLOB";
/// The size of a record's header.
pub const HEADER: usize = 72;
/// The size of a block's header: the frame's length, and its checksum.
pub const BLOCK_HEADER: usize = 8;
/// How much of a record must be read to see the header of its first zstd frame.
pub const OPENING: usize = HEADER + BLOCK_HEADER + 18;
/// The bytes of content in every block but the last.
pub const BLOCK: usize = 1 << 20;
/// The longest frame. It is more than zstd needs for a block that does not compress.
const MAX_FRAME: usize = BLOCK + BLOCK / 64;
/// The zstd level. Higher ones gain 3% on web pages, and cost half as much time again.
const LEVEL: i32 = 1;

thread_local! {
    static COMPRESSOR: RefCell<Compressor<'static>> = RefCell::default();
    static DECOMPRESSOR: RefCell<DCtx<'static>> = RefCell::default();
}

/// What is wrong with a record.
pub type Fault = &'static str;

/// The start of a record, which says what body it holds.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    pub digests: Digests,
    /// The size of the whole record, this header included.
    pub stored_size: u64,
}

impl Header {
    pub fn encode(&self) -> Vec<u8> {
        let Digests { sha256, md5, size } = self.digests;
        let fields: [&[u8]; 5] =
            [MAGIC, &sha256.0, &md5.0, &size.to_le_bytes(), &self.stored_size.to_le_bytes()];
        let mut bytes = fields.concat();
        bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self, Fault> {
        let read = || {
            let (fields, crc) = bytes.first_chunk::<HEADER>()?.split_last_chunk()?;
            let (sha256, rest) = fields.strip_prefix(MAGIC)?.split_first_chunk()?;
            let (md5, rest) = rest.split_first_chunk()?;
            let (size, rest) = rest.split_first_chunk()?;
            let digests = Digests {
                sha256: Sha256(*sha256),
                md5: Md5(*md5),
                size: u64::from_le_bytes(*size),
            };
            let stored_size = u64::from_le_bytes(*rest.first_chunk()?);
            let sound = crc32fast::hash(fields) == u32::from_le_bytes(*crc)
                && (HEADER as u64..1 << 60).contains(&stored_size);
            sound.then_some(Self { digests, stored_size })
        };
        read().ok_or("its record's header is cut off or corrupt")
    }
}

/// A block's checksum. It also covers the digest and the block's number, so that a sound block in
/// the wrong place fails too.
fn checksum(sha256: &Sha256, number: u64, frame: &[u8]) -> u32 {
    let mut crc = crc32fast::Hasher::new();
    crc.update(&sha256.0);
    crc.update(&number.to_le_bytes());
    crc.update(frame);
    crc.finalize()
}

pub fn compress(content: &[u8]) -> io::Result<Vec<u8>> {
    COMPRESSOR.with_borrow_mut(|compressor| {
        compressor.set_compression_level(LEVEL)?;
        compressor.compress(content)
    })
}

pub fn append_block(record: &mut Vec<u8>, sha256: &Sha256, number: u64, frame: &[u8]) {
    record.extend((frame.len() as u32).to_le_bytes());
    record.extend(checksum(sha256, number, frame).to_le_bytes());
    record.extend(frame);
}

/// The size of the block that begins with these bytes, its header included.
pub fn block_size(start: &[u8]) -> Result<usize, Fault> {
    let frame = u32::from_le_bytes(*start.first_chunk().ok_or("its pack is cut off")?) as usize;
    if frame <= MAX_FRAME { Ok(BLOCK_HEADER + frame) } else { Err("a block's length is corrupt") }
}

/// The frame of a block, if its checksum is right.
pub fn frame<'b>(block: &'b [u8], sha256: &Sha256, number: u64) -> Result<&'b [u8], Fault> {
    let block = block.get(..block_size(block)?).ok_or("its pack is cut off")?;
    let (header, frame) = block.split_at(BLOCK_HEADER);
    let sound = header[4..] == checksum(sha256, number, frame).to_le_bytes();
    if sound { Ok(frame) } else { Err("a block's checksum is wrong") }
}

pub fn decompress(frame: &[u8], size: usize, dictionary: Option<&DDict>) -> Result<Vec<u8>, Fault> {
    let mut content = Vec::with_capacity(size);
    let made = DECOMPRESSOR.with_borrow_mut(|context| match dictionary {
        Some(dictionary) => context.decompress_using_ddict(&mut content, frame, dictionary),
        None => context.decompress(&mut content, frame),
    });
    if made == Ok(size) { Ok(content) } else { Err("a block does not decompress") }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

        #[test]
        fn any_changed_byte_of_a_record_is_noticed(body: Vec<u8>, at: prop::sample::Index, flip in 1..=255u8) {
            let digests = Digests::of(&body);
            let mut bytes = Header { digests, stored_size: 100 }.encode();
            append_block(&mut bytes, &digests.sha256, 0, &compress(&body).unwrap());
            let read = |bytes: &[u8]| {
                let Digests { sha256, size, .. } = Header::decode(bytes)?.digests;
                decompress(frame(&bytes[HEADER..], &sha256, 0)?, size as usize, None)
            };
            prop_assert_eq!(read(&bytes), Ok(body));

            let at = at.index(bytes.len());
            prop_assert!(read(&bytes[..at]).is_err());
            bytes[at] ^= flip;
            prop_assert!(read(&bytes).is_err());
        }
    }
}
